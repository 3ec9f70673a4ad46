"""The pilot model of automatic taps: an ARX model A(q) y = Σᵢ bᵢ(q) uᵢ, with a prior on each part.

A shared denominator learns a slow or ringing response from few samples. It fits the star, since
the fusion node may send y, which the first group then takes as one more signal.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, ratio, transposed, usual_step
from .basis import Taps
from .regressors import Matrix, Weighting
from .responses import REACH, stabilised
from .settings import MOST_ORDER
from .solver import Direction, Equations, Solver, joint_gram
from .window import OutputRows, Prior

_STRENGTHS = np.geomspace(1e-2, 1e10, 37)
_SEGMENTS = 4  # Of a long window, the liveliest segment in each of so many parts is used.


class Evidence:
    """The log marginal likelihood of θ ~ N(0, s²I), beside that of θ = 0.

    For y = Xθ + e with unit white noise, XᵀX = V diag(v) Vᵀ and q = VᵀXᵀy, that is

        ½ Σₖ s²qₖ² / (1 + s²vₖ) − log(1 + s²vₖ).

    Args:
        values: v, (..., k).
        variances: Each s² to be tried, (..., g).
    """

    def __init__(self, values: Floats, variances: Floats) -> None:
        strength = variances[..., None] * values[..., None, :]
        self._weights = variances[..., None] / (1 + strength)
        self._complexity = np.log1p(strength).sum(axis=-1)

    def __call__(self, moments: Floats) -> Floats:
        """Return it at each s², (..., g), given q."""
        return ((self._weights @ moments[..., None] ** 2)[..., 0] - self._complexity) / 2


class Polynomial:
    """One signal's coefficients in the pilot model, under the kernel with the most evidence.

    Args:
        signal: As in its buffer.
        newest: Where each row's own sample lies in that.
        weighting: Of those rows.
        lags: The polynomial's.
    """

    def __init__(self, signal: Floats, newest: Integers, weighting: Weighting, lags: range) -> None:
        self.lags, self._blank = lags, Prior.blank(1, len(lags))
        columns = signal[np.maximum(newest - np.array(lags)[:, None], 0)]
        matrix = Matrix(columns - columns[:, :1])  # Makes a constant exactly 0.
        basis, level = Taps([len(lags)]), np.abs(columns[:1, 0])
        self.equations = Equations(matrix, matrix, weighting, basis, self._first_prior, level)
        roots = _kernel_roots(len(lags))
        values, turns = np.linalg.eigh(transposed(roots) @ self.equations.gram @ roots)
        # The best-seen direction is tried from well under the noise to far above it.
        self._roots, self._scales = roots @ turns, ratio(_STRENGTHS, values[:, -1:])
        self._evidence = Evidence(np.maximum(values, 0.0), self._scales)
        self.root = np.zeros((len(lags), len(lags)))
        """Of the covariance of the prior that was chosen last."""

    def _first_prior(self, gram: Floats) -> Prior:
        """Until the residual says how large the noise is, it is a thousandth of the power."""
        return replace(self._blank, information=1e-3 * gram * np.eye(len(self.lags)))

    def choose_prior(self, coefficients: Floats, gradient: Floats, variance: float) -> None:
        """Take the prior that best explains this signal's share of the output."""
        information = self.equations.prior.information[0]
        share = self.equations.gram[0] @ coefficients + gradient  # Φᵀ times that share.
        evidence = self._evidence(share @ self._roots / np.sqrt(variance))
        kernel, scale = np.unravel_index(evidence.argmax(), evidence.shape)
        self.root = self._roots[kernel] * np.sqrt(self._scales[kernel, scale] * variance)
        covariance = self.root @ self.root.T
        if covariance.max() > 1e-200:
            covariance += 1e-9 * covariance.max() * np.eye(len(share))  # A smooth one is singular.
            information = variance * np.linalg.inv(covariance)
        symmetric = (information + information.T) / 2
        self.equations.assume(replace(self._blank, information=symmetric[None]))


@lru_cache(maxsize=16)
def _kernel_roots(taps: int) -> Floats:
    """Return roots of rough, continuous and smooth priors of six lengths, (18, taps, taps).

    These are the diagonal, tuned-correlated and stable-spline kernels (Pillonetto et al., 2014).
    """
    covariances = []
    for span in np.geomspace(0.03, 1, 6) * taps:
        decay = np.exp(-np.arange(taps) / span)
        low, high = np.minimum.outer(decay, decay), np.maximum.outer(decay, decay)
        covariances += [np.diag(decay), low, low**2 * (3 * high - low) / 2]
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]


class Pilot(Solver):
    """Solves for a group's polynomials again and again, each time under the likeliest priors."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        self._polynomials = polynomials
        self._equations = [polynomial.equations for polynomial in polynomials]
        self._gram = joint_gram(self._equations)
        super().__init__(self._equations, self._gram)

    def coefficients(self, polynomial: Polynomial) -> Floats:
        """Return those of one polynomial's lags."""
        return self.split(self.solution)[self._polynomials.index(polynomial)].ravel()

    def choose_priors(self, variance: float) -> Direction:
        """Go on from the last solution, given the variance of what that has left."""
        solution, of_data = self.solution, self.gradient + self.pull()
        for polynomial, gradient in zip(self._polynomials, self.split(of_data), strict=True):
            polynomial.choose_prior(self.coefficients(polynomial), gradient.ravel(), variance)
        super().__init__(self._equations, self._gram)
        self.restart(solution, of_data)
        return self.begin(np.empty(0))


class PilotRows(NamedTuple):
    """What a pilot model is solved on."""

    used: Flags
    """Which of the window's rows."""
    order: int
    stride: int
    """The step between A's lags."""
    output: Floats
    """y at every sample that those rows rest on."""
    newest: Integers
    """Where in that each used row's own sample lies."""


def pilot_rows(rows: OutputRows, usable: Flags, most: int) -> PilotRows:
    """Choose about ``most`` of the ``usable`` rows, and the order that they allow."""
    # A long gap, or a jump in time, is just longer than any model.
    steps = np.diff(rows.times, prepend=rows.times[0] - 2 * MOST_ORDER)
    places = np.cumsum(np.where((steps > 0) & (steps < 2 * MOST_ORDER), steps, 2 * MOST_ORDER))
    known, readings = places[usable], rows.output[usable]
    output = np.interp(np.arange(known[-1] + 1), known, readings - np.median(readings))
    order, stride, used = _structure(places, known, usable & _liveliest(rows.output, usable, most))
    needed = np.unique(places[used, None] - np.arange(order + 1))
    return PilotRows(used, order, stride, output[needed], np.searchsorted(needed, places[used]))


def denominator(coefficients: Floats, stride: int, samples: int) -> Floats:
    """Return A, made stable. A pole slower than half the record only stands for a drift."""
    slowest = np.exp(-2 * stride / min(samples, 4 * REACH))
    return np.kron(stabilised(np.append(1.0, -coefficients), slowest), np.eye(stride)[0])


def _structure(places: Integers, known: Integers, usable: Flags) -> tuple[int, int, Flags]:
    """Return the highest order that the rows allow, the step between A's lags, and its rows.

    If y is ``known`` at every k-th place, A has every k-th lag. Any plant can be written so.
    """
    most, stride = int(np.clip(usable.sum() // 5, 1, MOST_ORDER)), usual_step(known)
    present = np.bincount(known, minlength=places[-1] + 1)
    counts = np.cumsum(present)
    # Lone samples can be interpolated, but the last one would give away the row's own.
    wide = np.append(0, np.cumsum(counts == np.pad(counts, (3 * stride, 0))[: len(counts)]))
    follows = usable & (present[places - stride] > 0)
    for order in range(most, stride - 1, -1):
        used = follows & (wide[places] == wide[places - order])
        if used.sum() >= max(4 * order, usable.sum() / 3):
            return order, stride, used
    return most, most + 1, usable  # y's past is too seldom known, so A is 1.


def _liveliest(output: Floats, usable: Flags, most: int) -> Flags:
    """Return all rows, or of many those in the liveliest segment of each part of the window."""
    chosen = np.full(len(output), usable.sum() <= most)
    if not chosen.all():
        count = len(output) * _SEGMENTS // most
        segments = [slice(*e) for e in pairwise(np.linspace(0, len(output), count + 1).astype(int))]
        spreads = np.array(
            [output[e][usable[e]].std() if usable[e].any() else -1 for e in segments]
        )
        for part in np.array_split(np.arange(count), _SEGMENTS):
            chosen[segments[part[spreads[part].argmax()]]] = True
    return chosen
