"""What the report and the live page share: the frame of a page, and the words about an input."""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources

from ..model.checks import GOOD, LEARNING, NO_EFFECT, NOTHING_TO_DO
from ..model.model import Model
from ..model.model_file import plain_json
from ..release import RELEASE
from .terminal import DERIVATIVES, band_text, known_text, slope_text, time_text

_UNFOLDED = 30  # Rows.


def document(title: str, body: Iterable[str], script: str, connects: bool = False) -> bytes:
    """Return a page that needs no other file. Only our own script can run in it.

    Args:
        title: Text.
        body: HTML.
        script: The file in ``assets`` that follows those of the charts and the network.
        connects: Whether the script may ask the server that the page came from.
    """
    code = _asset("charts.js") + _asset("network.js") + _asset(script)
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    if connects:
        policy += "; connect-src 'self'"
    parts = [
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        f"<title>{escape(title)}</title><style>{_asset('page.css')}</style>",
        *body,
        f"<script>{code}</script></html>",
    ]
    return "\n".join(parts).encode(errors="replace")


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def data(name: str, value: object) -> str:
    """Return a value for the script. No "<" is left in it, so no name can end the element."""
    text = json.dumps(plain_json(value), separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>'


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table of cells that are HTML already."""
    head = "".join(f"<th>{each[:1].upper()}{each[1:]}" for each in heads)
    body = "".join("<tr><td>" + "<td>".join(row) for row in rows)
    return f'<div class="scrolls"><table><tr>{head}{body}</table></div>'


def note(text: str) -> str:
    """Return a paragraph of lesser weight."""
    return f'<p class="note">{escape(text)}</p>'


def provenance(origin: Mapping[str, str]) -> list[str]:
    """Return the section with the files and settings that a page came from."""
    rows = {**origin, "Version": f"misoid {RELEASE}"}
    source = table((), [(escape(key), escape(text)) for key, text in rows.items()])
    marginalised = f"<details><summary>{len(rows)} rows</summary>{source}</details>"
    return ["<h2>Where this came from</h2>", marginalised if len(rows) > _UNFOLDED else source]


def tone(verdict: str | None) -> str:
    """Return the class that colours a verdict."""
    return {GOOD: "good", NO_EFFECT: "idle", LEARNING: "wait", None: "none"}.get(verdict, "bad")


def by_attention(model: Model) -> list[str]:
    """Return the inputs' names, those that need attention first."""
    places = {GOOD: 1, NO_EFFECT: 2}
    return sorted(model.inputs, key=lambda name: places.get(model.inputs[name].verdict or "", 0))


def answer(model: Model, name: str, rise_time: float | None = None) -> str:
    """Return in a sentence what an input does to the output, and then what to do about it."""
    each = model.inputs[name]
    advice = "" if each.advice in (None, NOTHING_TO_DO) else f" {each.advice}"
    if each.verdict == NO_EFFECT:
        return advice.strip()
    if each.verdict is not None and each.gain_stderr is None:
        return f"Its effect cannot be told.{advice}"
    hedge = "changes" if each.verdict in (GOOD, None) else "seems to change"
    what = DERIVATIVES[each.integrators].replace("its", "the output's")
    lead = "Next to 0, a" if each.curve else "A"
    if each.dead_band:
        lead = f"Beyond a dead band from {band_text(each.dead_band)}, a"
    sentence = f"{lead} step of 1 {hedge} {what} by {slope_text(each)}"
    if each.dead_samples is not None and rise_time is not None:
        dead_time = each.dead_samples * (model.sample_time or 1)
        sentence += (
            f", starting after {time_text(model, dead_time)}" if dead_time else ", starting at once"
        )
        sentence += f" and rising within {time_text(model, rise_time)}"
    if each.curve:
        sentence += f". Its curve: {each.curve_text}"
    if known := known_text(model, name):
        sentence += f". The response is known {known}"
    return f"{sentence}.{advice}"
