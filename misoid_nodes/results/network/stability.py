"""Whether links that are each stable make a stable network.

With G(z) the links among the outputs of a loop, the network's poles are the zeros of
det(I − G(z)). By Nyquist's criterion, it is stable if that does not wind around 0 while z goes
around the unit circle.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...config.links import loop_text
from ...errors import listing
from ...estimation.arrays import Floats
from ...models.responses import frequency_response
from .links import Link, Outputs, inner_links, upstream

_STEP = 1.0  # The most by which log det may move from one frequency to the next.
_HALVINGS = 40  # After these, a pole lies on the circle for all that can be told.


def instability(outputs: Outputs) -> str:
    """Return which loop makes the network unstable, in words; nothing if it is stable."""
    for names in _loops(outputs):
        loop = _Loop(names, inner_links(outputs))
        if not loop.is_stable():
            cycle = loop.strongest()
            among = f", the strongest among {listing(names)}" if len(cycle) < len(names) else ""
            return (
                f"the network is unstable in the loop {loop_text(cycle)}{among}: more comes back "
                "around it than went in. If the plant is stable, those links are too strong; "
                "record for longer with each input moved by itself, or leave weak links out"
            )
    return ""


def _loops(outputs: Outputs) -> list[list[str]]:
    """Return each set of outputs that all drive each other, by some way or other."""
    above = {name: upstream(outputs, name) for name in outputs}
    loops = (
        tuple(other for other in outputs if other in above[name] and name in above[other])
        for name in outputs
    )
    return [list(each) for each in dict.fromkeys(loops) if each]


def _steepness(link: Link) -> float:
    """Large signals see only the outer slopes of a curve, and only they can grow for ever."""
    curve = link.model.curve
    return max(1.0, curve.slopes[0], curve.slopes[-1]) if curve else 1.0


class _Loop:
    def __init__(self, names: list[str], links: Sequence[Link]) -> None:
        places = {name: index for index, name in enumerate(names)}
        links = [each for each in links if each.source in places and each.output in places]
        responses = [each.response * _steepness(each) for each in links]
        taps = max(map(len, responses))
        self._names = names
        self._rows = np.array([places[each.output] for each in links])
        self._columns = np.array([places[each.source] for each in links])
        self._responses = np.array([np.pad(each, (0, taps - len(each))) for each in responses])
        self._spectra = np.fft.rfft(self._responses, 8 << taps.bit_length())

    def is_stable(self) -> bool:
        sums = np.zeros((len(self._names), self._spectra.shape[1]))
        np.add.at(sums, self._rows, np.abs(self._spectra))
        # Where the links into each output add up to under 1, no eigenvalue of G can reach 1.
        risky = np.flatnonzero(sums.max(axis=0) >= 0.99)
        if not len(risky):
            return True
        frequencies = np.linspace(0, 0.5, sums.shape[1])[: risky[-1] + 2]
        logs = self._log_determinants(self._spectra.T[: len(frequencies)])
        for _ in range(_HALVINGS):
            if not np.isfinite(logs).all():
                break
            turns = np.angle(np.exp(1j * np.diff(logs.imag)))
            far = np.flatnonzero(np.hypot(np.diff(logs.real), turns) > _STEP)
            if not len(far):
                return abs(turns.sum() - self._last_phase(risky[-1] + 1)) < np.pi / 2
            between = (frequencies[far] + frequencies[far + 1]) / 2
            more = self._log_determinants(frequency_response(self._responses.T, between))
            frequencies, logs = (
                np.insert(frequencies, far + 1, between),
                np.insert(logs, far + 1, more),
            )
        return False

    def _last_phase(self, index: int) -> float:
        """Return by how much the determinant will turn back after the risky frequencies."""
        if index >= self._spectra.shape[1]:
            return 0.0
        return float(np.angle(np.linalg.eigvals(self._matrix(self._spectra[:, index]))).sum())

    def _matrix(self, values: Floats) -> Floats:
        matrix = np.eye(len(self._names), dtype=complex)
        matrix[self._rows, self._columns] -= values
        return matrix

    def _log_determinants(self, spectra: Floats) -> Floats:
        signs, sizes = np.transpose([np.linalg.slogdet(self._matrix(each)) for each in spectra])
        return sizes.real + 1j * np.angle(signs)

    def strongest(self) -> list[str]:
        """Return the loop with the most gain, of those that follow each output's strongest link."""
        peaks = np.full((len(self._names),) * 2, -1.0)
        peaks[self._rows, self._columns] = np.abs(self._spectra).max(axis=1)
        sources, cycles = peaks.argmax(axis=1), []
        for first in range(len(sources)):
            way = [first]
            while sources[way[-1]] not in way:
                way.append(sources[way[-1]])
            cycles.append(way[way.index(sources[way[-1]]) :])
        best = max(cycles, key=lambda cycle: np.prod(peaks.max(axis=1)[cycle] ** (1 / len(cycle))))
        return [self._names[index] for index in (best[0], *best[:0:-1])]
