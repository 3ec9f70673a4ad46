"""The live page: its frame, and the state that ``assets/live.js`` asks for."""

import json
import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_address
from typing import Any
from urllib.parse import parse_qs

import numpy as np

from ..arrays import Z95
from ..errors import InputError
from ..model.checks import GOOD
from ..model.network import Network
from ..tuning.tuning import tune
from . import charts, page
from .network import picture_of
from .terminal import horizon_text, named_gain, time_text
from .tuning import gains_text, kind_text

_SHOWN = 30.0  # Seconds of the output, unless that is under ...
_FEWEST, _MOST = 300, 3000  # ... or over this many samples.
_GAINS = 3600  # Readings of each input's gain, at one a second.
_TUNING_INTERVAL = 3.0  # Seconds.
_TUNING_REST = 20  # Times as long as the last tuning took.
_BODY = (
    '<h1>misoid <span id="fleet" class="note"></span></h1>',
    '<div id="notices"></div><div id="network"></div>',
    '<h2 id="chosen" hidden></h2><p id="summary" class="note"></p>',
    '<figure id="output"></figure><figure id="error" class="low"></figure>',
    '<h2>Inputs</h2><div id="inputs"></div>',
    '<h2>Nodes</h2><div class="scrolls"><table><thead><tr><th>node<th>health<th>rate (Hz)',
    '<th>lag (s)<th>traffic (B/s)<th>says</thead><tbody id="nodes"></tbody></table></div>',
)
_LOCAL_NAMES = ("localhost", "127.0.0.1", "[::1]")


def live_page() -> bytes:
    """Return the page, which holds nothing of any fleet."""
    return page.document("misoid", _BODY, "live.js", connects=True)


class History:
    """What a fleet has said lately."""

    def __init__(self) -> None:
        self._outputs: deque[tuple[float, float, float]] = deque(maxlen=_MOST)
        self._gains: dict[str, deque[tuple[float, float, float]]] = defaultdict(
            partial(deque, maxlen=_GAINS)
        )
        self._controllers: dict[str, tuple[float, str]] = {}
        self._resting_until = 0.0

    def add_output(self, time: float, measured: float, predicted: float) -> None:
        """Take a sample. Time goes back when a simulation restarts."""
        if self._outputs and time <= self._outputs[-1][0]:
            self._outputs.clear()
        self._outputs.append((time, measured, predicted))

    def add_gain(self, name: str, time: float, gain: float, stderr: float) -> None:
        """Take an input's gain; a repeat of the last reading is ignored."""
        readings = self._gains[name]
        if readings and time < readings[-1][0]:
            readings.clear()
        if not readings or time > readings[-1][0]:
            readings.append((time, gain, stderr))

    def controller(self, result: Network, output: str, name: str) -> str:
        """Return the gains for an input in words; nothing if there are none to be had.

        They take longer to work out than all else on the page, so they are renewed in turns.
        """
        now = time.monotonic()
        when, text = self._controllers.get(name, (-math.inf, ""))
        if now > max(when + _TUNING_INTERVAL, self._resting_until):
            try:
                tuning = tune(result, name, output or None)
                text = (
                    f"{kind_text(tuning)} gains at {tuning.rate:g} Hz: {gains_text(tuning)}, "
                    f"for a bandwidth of {tuning.margins.bandwidth or 0:.2g} Hz. "
                ) + " ".join([*tuning.warnings, "The command misoid tune gives the margins."])
            except InputError:  # Such as for a link between outputs, which no controller sets.
                text = ""
            self._controllers[name] = now, text
            self._resting_until = now + _TUNING_REST * (time.monotonic() - now)
        return text

    def output_charts(self, sample_time: float) -> dict[str, charts.Chart]:
        """Return the charts of y with its prediction, and of ε."""
        if not self._outputs:
            return {}
        rows = np.array(self._outputs)
        rows[:, 0] -= rows[-1, 0]
        rows = rows[rows[:, 0] >= -max(_SHOWN, _FEWEST * sample_time)]
        # A line does not cross a time in which the fleet was down.
        steps = np.diff(rows[:, 0])
        after = np.flatnonzero(steps > max(1.0, 3 * sample_time)) + 1
        rows = np.insert(rows, after, rows[after] * [1, np.nan, np.nan], axis=0)
        times, measured, predicted = rows.T
        x = {"label": "seconds before the newest sample", "values": times.round(4).tolist()}
        both = [
            charts.line(measured, charts.GREY, "measured"),
            charts.line(predicted, charts.BLUE, "predicted"),
        ]
        error = [charts.line(measured - predicted, charts.RED)]
        return {
            "output": {"title": "Output", "x": x, "y": {"label": "y"}, "series": both},
            "error": {"title": "Prediction error", "x": x, "y": {"label": "ε"}, "series": error},
        }

    def gain_chart(self, name: str) -> charts.Chart:
        """Return an input's gain over time, with its 95% band. Under a curve, that is its slope."""
        rows = np.array(self._gains[name] or [(0.0, math.nan, math.nan)])
        times, gains, stderr = rows[:: -(1 + len(rows) // 400)][::-1].T
        x = {"label": "seconds ago", "values": (times - times[-1]).round(1).tolist()}
        y: dict[str, Any] = {"label": "gain"}
        spread = Z95 * np.nan_to_num(stderr)
        if np.isfinite(gains).all() and len(gains) > 10:  # The first guesses would hide the rest.
            later = slice(len(gains) // 5, None)
            least, most = (gains - spread)[later].min(), (gains + spread)[later].max()
            room = max(most - least, 0.02 * abs(most)) / 2
            y["range"] = [least - room, most + room]
        series = [charts.line(gains, charts.BLUE, spread=spread)]
        return {"title": "Gain over time", "x": x, "y": y, "series": series}


def live_state(
    fleet: str,
    result: Network | None,
    notices: Iterable[str],
    nodes: Iterable[Mapping[str, str]],
    health: Mapping[str, str],
) -> dict[str, Any]:
    """Return what the page shows of the whole fleet. ``health`` is by signal."""
    picture = picture_of(result, health) if result and not result.only else None
    state = {"fleet": fleet, "nodes": list(nodes), "notices": list(notices), "picture": picture}
    return state | {"output": "", "summary": "No fleet answers yet.", "charts": {}, "inputs": []}


def output_state(
    result: Network, output: str, history: History, drawn: Collection[str]
) -> dict[str, Any]:
    """Return what it shows of one output. Only the ``drawn`` inputs, those in sight, get charts."""
    model = result.outputs[output]
    if model.sample_time is None:
        return {"output": output, "summary": "Its fusion node has not answered yet."}
    period, fit = model.sample_time or 1.0, model.fit.get("live")
    summary = f"{model.output}, {model.samples:,} samples at {1 / period:g} Hz"
    inputs = []
    for name in page.by_attention(model):
        each = model.inputs[name]
        entry: dict[str, Any] = {
            "name": name,
            "verdict": each.verdict or "no verdict",
            "tone": page.tone(each.verdict),
            "figures": named_gain(each),
            "answer": page.answer(model, name),
        }
        if each.dead_samples is not None:
            entry["figures"] += f", dead time {time_text(model, each.dead_samples * period)}"
        if name in drawn:
            entry["charts"] = [*charts.step_responses(each, period), history.gain_chart(name)]
            entry["charts"] += charts.static_curve(each)
            if each.verdict == GOOD:
                entry["controller"] = history.controller(result, output, name)
        inputs.append(entry)
    summary += "" if fit is None else f", recent fit {fit:.1f}%{horizon_text(model)}"
    drawings = history.output_charts(period)
    return {"output": output, "summary": summary, "charts": drawings, "inputs": inputs}


@contextmanager
def serving(address: str, port: int, state: Callable[[str, Collection[str]], Any]) -> Iterator[str]:
    """Serve in the background, and give the page's URL.

    ``state`` is told the output that is chosen, and those of its inputs to draw.
    """
    page = live_page()

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, _, query = self.path.partition("?")
            name = self.headers.get("Host", "").removesuffix(":").rsplit(":", 1)[0]
            if private and name not in (*_LOCAL_NAMES, address):
                # Else a web site could point its own name at this machine, and read the page.
                self.send_error(HTTPStatus.FORBIDDEN, "open this page as localhost")
            elif path == "/":
                self._send("text/html; charset=utf-8", page)
            elif path == "/state":
                asked = parse_qs(query)
                found = state(asked.get("output", [""])[0], set(asked.get("drawn", ())))
                self._send("application/json", json.dumps(found).encode())
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

        def _send(self, kind: str, content: bytes) -> None:
            with suppress(ConnectionError):  # The tab was closed.
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", kind)
                self.send_header("Content-Length", str(len(content)))
                self.send_header("Cache-Control", "no-store")
                self.send_header("X-Content-Type-Options", "nosniff")
                self.end_headers()
                self.wfile.write(content)

        def log_message(self, format: str, *args: Any) -> None:
            """Two requests a second are no news."""

    try:
        server = ThreadingHTTPServer((address, port), Handler)
    except OSError as error:
        raise InputError(
            f"cannot listen on {address}:{port}: {error.strerror}; choose another --port or --bind"
        ) from None
    bound, port = server.socket.getsockname()
    private = ip_address(bound).is_loopback
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    try:
        yield f"http://{bound}:{port}/"
    finally:
        server.shutdown()
        server.server_close()
