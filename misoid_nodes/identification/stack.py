"""Inputs that share a basis, m inputs of n weights: what they keep, and how they are refined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers, convolved, ratio
from .basis import Basis, Linearised, ResponseBasis
from .curve import Curve, Range, histogram_of
from .diagnostics import Diagnostics
from .feedback import Feedback, Law, find_law, keeps_moving
from .hammerstein import CurveLearner
from .integrators import Integration, coarsened, without_slow_lag
from .outliers import Screening, established
from .pilot import Pilot, Polynomial
from .regressors import Joined, Lags, Matrix, Mixed, Regressors, Weighting, row_weights
from .responses import REACH, pulse_responses
from .selection import AutomaticInput, BasisHistory, PilotPrior, Selection, carried_over, first_lags
from .settings import BOOTSTRAP_SAMPLES, EXTRAPOLATION, MOST_ORDER, OUTLYING, ROUNDING
from .snapshot import Snapshot, activity, remembered_activity
from .solver import PROBES, Equations, Fit
from .window import InputWindow, Prior, square_roots

_STRAIN = 4.0  # The factor in the noise's variance from which a basis no longer suits it.
_WEAK = 0.2  # Times the noise's variance: the energy under which an instrument is weak.
_SEED_WORTH = 256  # Samples of an input's usual movement that a saved response counts for.


class Saved(NamedTuple):
    """What a saved model says of one input. ``response`` begins at the input's delay."""

    response: Floats
    stderr: Floats | None
    noise: float
    activity: float
    known_range: Range
    curve: Curve
    integrators: int = 0


class Refined(NamedTuple):
    """Where the recursion restarts: θᵢ, the mean regressor (both (m, n)), and Σᵢ for σ = γ = 1."""

    coefficients: Floats
    centre: Floats
    covariance: Floats
    swing: Floats
    """The range of each input's part of y over the rows that were solved on; (m,)."""
    histograms: Floats
    """As in ``Prior``, with those rows."""
    curve: Curve


class Stack:
    """All that some inputs keep from one refinement to the next.

    Args:
        basis: An input with automatic taps, references or a curve is alone in its stack.
        seeds: A different number for each input of the fleet.
        references: How many there are.
        curved: Whether the input may have a curve.
        delays: By how many samples each input comes into the window late.
    """

    def __init__(
        self,
        basis: Basis,
        seeds: Sequence[int],
        references: int,
        curved: bool,
        delays: Sequence[int],
    ) -> None:
        self.seeds, self.delays = seeds, delays
        self.window = InputWindow(len(seeds) + references, basis.width)
        self._first_basis, self._curved = basis, curved
        self.start_afresh(0)

    def start_afresh(self, integrators: int) -> None:
        """Forget all but the window, to learn the filters of this derivative of y."""
        basis, seeds = self._first_basis, self.seeds
        self.integrators = integrators
        self.laws: Floats = np.zeros((len(seeds), len(Law._fields)))
        """For each input, the ``Law`` by which it was last seen to follow from the output."""
        self.history = BasisHistory() if basis.automatic else None
        self.curve_learner = CurveLearner(seeds[0]) if self._curved else None
        self.take_basis(basis)
        self.swing: Floats = np.zeros(len(seeds))
        """The widest range that each input's part of y has had in the rows of a refinement."""
        self.histograms = self.prior.histograms.copy()
        """Where the inputs have been, in all that ``start`` rests on."""
        self.refined: Refined | None = None
        self.diagnostics: Diagnostics | None = None

    def take_basis(self, basis: Basis) -> None:
        """Start afresh in another basis."""
        self.basis, self.prior = basis, Prior.blank(*basis.live.shape)
        self.start: Floats = np.zeros(basis.live.shape)
        """The last refined weights. They stand wherever the data says nothing."""

    @property
    def is_direct(self) -> bool:
        """Whether it is in a loop, and is learned by the direct method."""
        return self.basis.automatic and bool(self.laws[0, 0] == Feedback.LOOP)

    @property
    def earliest(self) -> int:
        """As in ``Law``, of an automatic input."""
        return int(self.laws[0, -1])

    def responses(self) -> Floats:
        """Return the impulse responses of those weights, (m, taps)."""
        return self.basis.responses(self.start[:, :, None])[:, :, 0]

    def seed(self, index: int, saved: Saved) -> None:
        """Start one input from a saved filter, trusted as far as its error bars say."""
        weights, stderr, self.integrators = saved.response, saved.stderr, saved.integrators
        if self.history:  # It stands, to a tenth, until the input has moved enough for another.
            self.take_basis(ResponseBasis.rigid(saved.response))
            self.history.selected_on = _SEED_WORTH * saved.activity**2
            weights, stderr = np.ones(1), np.full(1, 0.1)
        count, prior = len(weights), self.prior
        self.start[index, :count] = prior.mean[index, :count, 0] = weights
        if stderr is not None and saved.noise > 0 and (stderr > 0).all():
            draws = np.random.default_rng(index).standard_normal((count, BOOTSTRAP_SAMPLES))
            for block in (prior.gram, prior.information):
                block[index, :count, :count] = np.diag((saved.noise / stderr) ** 2)
            prior.bootstrap[index, :count] = stderr[:, None] * draws
        prior.activity[index], prior.extent[index] = saved.activity, 5 * saved.activity
        self.histograms[index] = prior.histograms[index] = histogram_of(saved.known_range)
        self.swing[index] = np.inf
        if self.curve_learner:
            self.curve_learner.seed(saved.curve, saved.noise)

    def adopt(self) -> None:
        """Note that the rounds have switched to ``refined``."""
        assert self.refined is not None
        self.start, self.histograms = self.refined.coefficients, self.refined.histograms
        self.swing = np.maximum(self.swing, self.refined.swing)


class Refiner:
    """One stack's part in one refinement. It changes the stack in ``keep`` and ``marginalise``.

    The arguments after the stack are those of ``Group.prepare``.
    """

    fit: Fit
    """The latest solution."""

    def __init__(
        self, stack: Stack, spans: Integers, memory: float, bounded: bool, integration: Integration
    ) -> None:
        self.stack, self._memory, self._integration = stack, memory, integration
        if stack.integrators != integration.integrators:
            stack.start_afresh(integration.integrators)
        self._basis, self._prior, self._start = stack.basis, stack.prior, stack.start
        self.snapshot = Snapshot(
            stack.window, spans, stack.basis, stack.start, stack.prior, bounded
        )
        self.snapshot.direct, self.snapshot.integrators = stack.is_direct, stack.integrators
        if stack.curve_learner:
            stack.curve_learner.begin(self.snapshot)
        self.is_idle = False
        """Whether the window shows only a controller, where earlier ones have shown the plant."""
        self._last: Fit | None = None
        """The solution to go on from."""
        self._after_gaps: tuple[int, Flags] | None = None
        """The number of missing samples, and the rows that those affect."""
        self._firsts = first_lags([], [stack.history.dead_time]) if stack.history else []
        self.polynomials: list[Polynomial] = []
        self.pilot_priors: list[PilotPrior] = []
        """Empty unless a basis is being selected."""
        self._pilot_response: Floats = np.empty(0)

    def is_outdated(self) -> bool:
        """Return whether an automatic basis is to be selected again."""
        history, snapshot = self.stack.history, self.snapshot
        if history is None or snapshot.held.sum() < 2:
            return False
        snapshot.use(snapshot.held)
        return history.is_outdated(snapshot.still[0]) and self._is_driven()

    def _is_driven(self) -> bool:
        """Return whether the window has enough of the input's movement to select a basis on."""
        start, prior = self.stack.start[0], self.stack.prior
        power = ratio(start @ prior.gram[0] @ start, prior.samples[0])
        return self.snapshot.drives(self.stack.responses()[0], float(power))

    def is_young(self) -> bool:
        """Return whether an automatic input has moved more in the window than before it."""
        history = self.stack.history
        return bool(history and np.sum(np.diff(self.snapshot.raw[0]) ** 2) > history.past_movement)

    def may_be_in_loops(self) -> list[int]:
        """Return the inputs to find a law for. One tap may be a term of physics, made from y."""
        if len(self.snapshot.references):
            return []
        several = self._basis.automatic | (self._basis.live.sum(axis=1) > 1)
        return [e for e in np.flatnonzero(several).tolist() if keeps_moving(self.snapshot.raw[e])]

    def find_laws(self, output: Floats, usable: Flags) -> None:
        """Look for a controller behind each input, given y in the ``usable`` rows."""
        stack, snapshot = self.stack, self.snapshot
        before = stack.is_direct, stack.earliest
        if not (indices := self.may_be_in_loops()):
            return
        output = np.where(snapshot.aligned(usable), snapshot.aligned(output), np.nan)
        for index in indices:
            delay = stack.delays[index]
            signal = snapshot.raw[index, delay:]
            own = signal, output[: len(signal)], stack.integrators > 0
            law = find_law(*own) if len(signal) else None
            if law and law.feedback == Feedback.LOOP and delay:  # It has no lag 0 anyway.
                law = Law()
            only = law is not None and law.feedback == Feedback.CONTROLLER_ONLY
            if only and stack.prior.samples[index] and stack.laws[index, 0] == Feedback.LOOP:
                self.is_idle = True
            elif law:
                stack.laws[index] = law
        snapshot.direct = stack.is_direct
        if stack.history and (stack.is_direct, stack.earliest) != before:
            stack.history.strained = True

    def start_pilot(self, used: Flags, order: int, weighting: Weighting) -> None:
        """Lay out its ``polynomials``. Fixed taps take part so that no other takes their effect."""
        self.snapshot.use(used)
        newest, signals = self.snapshot.newest[used], self.snapshot.steady
        if self.stack.history:
            firsts = np.maximum(self._firsts, self.stack.earliest)
            lags = [(signals[0], range(first, first + order + 1)) for first in firsts]
        else:
            counts = np.minimum(self._basis.lengths(self._start), 2 * MOST_ORDER) + order
            lags = list(zip(signals, map(range, counts), strict=True))
        self.polynomials = [Polynomial(signal, newest, weighting, own) for signal, own in lags]

    def take_pilot(self, pilot: Pilot, denominator: Floats) -> None:
        """Keep the pilot model's priors, and take its response as the basis."""
        polynomials, self.polynomials = self.polynomials, []
        if self.stack.history and self._is_driven():
            self.pilot_priors = [
                PilotPrior(each.lags[0], pulse_responses(denominator, each.lags), each.root)
                for each in polynomials
            ]
            pairs = zip(polynomials, self.pilot_priors, strict=True)
            self._pilot_response = np.sum([pilot.coefficients(a) @ b.pulses for a, b in pairs], 0)
            self._try(ResponseBasis.rigid(self._pilot_response), np.ones(1))

    def for_selection(self, in_a_loop: bool) -> AutomaticInput:
        """Return what selection needs to know of the input."""
        snapshot, response = self.snapshot, self._pilot_response
        trusted = list(self.stack.responses()) if self.stack.prior.information.any() else []
        # So little tells the gain in a loop that a prior would pull it toward 0.
        if in_a_loop and not self.stack.integrators:
            trusted.append(response)
        effect = self.fit.equations.effect(self.fit.solution)
        known = response, snapshot.start, self.pilot_priors, trusted, self.stack.earliest
        return AutomaticInput(
            snapshot.steady[0], snapshot.newest, effect, *known, self.stack.integrators > 0
        )

    def take_selection(self, selection: Selection, width: int) -> bool:
        """Go on in a selected basis. Return whether the pilot model needs further lags."""
        assert self.stack.history is not None
        basis, dead_time = selection.basis, selection.onsets[0] if selection.onsets else 0
        if self.stack.integrators:
            columns = coarsened(basis.columns, self.stack.earliest, width)
            estimate = columns @ (selection.weights * basis.is_response)
            columns = without_slow_lag(columns, estimate, dead_time, self._integration)
            basis = replace(basis, columns=np.where(basis.is_response, columns, basis.columns))
        self._try(basis, selection.weights)
        self.stack.history.dead_time = dead_time
        earlier, self._firsts = self._firsts, first_lags(self._firsts, selection.onsets)
        return self._firsts != earlier

    def _try(self, basis: ResponseBasis, weights: Floats) -> None:
        stack = self.stack
        assert isinstance(stack.basis, ResponseBasis)
        self._prior = carried_over(stack.prior, stack.basis, basis, self.snapshot.steady[0])
        self._basis, self._start, self._last, self._after_gaps = basis, weights[None], None, None

    def set_up(self, weighting: Weighting, leaving: bool, hold: bool) -> Fit:
        """Return the equations of the first rows, and where their solution starts.

        Those rows may be ``leaving`` the window. There may be room to ``hold`` their regressors.
        """
        snapshot, last, prior = self.snapshot, self._last, self._prior
        if not leaving:
            snapshot.use(weighting.used)
        # Go on from the last solution, unless it rests on rows that have turned out to be outliers.
        if last is not None and (leaving or not weighting.used[last.equations.used].all()):
            last = None
        start = self._start[:, :, None] if last is None else last.solution
        basis: Basis | Linearised = self._basis
        if learner := self.stack.curve_learner:
            basis, prior, start = learner.problem(snapshot, self._basis, prior, start, leaving)
        kept = float(np.exp(-len(weighting) / self._memory)) if self._memory else 1.0

        def faded(gram: Floats) -> Prior:
            # Small movements that y follows displace the past as fast as the usual ones would.
            return prior.faded(kept, gram * snapshot.shrinkage[:, None, None] if leaving else None)

        measured, steady = _regressors(snapshot, basis, weighting, hold)
        level = np.abs(snapshot.shift) * (not basis.automatic)
        equations = Equations(measured, steady, weighting, basis, faded, level)
        if not basis.automatic:  # Taps fitted to jitter would stand wherever the rows say nothing.
            known = self.stack.swing
            if last is not None:
                known = np.maximum(known, last.equations.spread_of(last.solution))
            start = start * (equations.spread_of(start) <= EXTRAPOLATION * known)[:, None, None]
        self.fit = self._last = Fit(equations, start, start)
        return self.fit

    def screen(self, residual: Floats, suspects: Flags) -> Review:
        """Return what the inputs make of a solution's residual, and give any curve its turn."""
        snapshot, fit = self.snapshot, self.fit
        screening, explained = Screening(snapshot, fit, residual), np.zeros(len(suspects), bool)
        if suspects.any():
            weights = row_weights(suspects, self._memory)
            explained[suspects] = screening.explained(suspects, weights, self._prior)
        # Decided once for a basis and its gaps, or the rows might never settle.
        if self._after_gaps is None or self._after_gaps[0] != snapshot.missing.sum():
            self._after_gaps = int(snapshot.missing.sum()), screening.after_gaps()
        contradicted, reshaped = screening.contradicted(), False
        revised = screening.review_rests(self.stack.responses())
        revised = revised or screening.is_moving() or self._stiffened(residual)
        # An outlier would pass for a bend, so the curve waits until those are left out.
        if self.stack.curve_learner and not (suspects & ~explained & fit.equations.used).any():
            moved, reshaped = self.stack.curve_learner.turn(snapshot, fit, residual, self._prior)
            revised |= moved
        return Review(explained, contradicted, self._after_gaps[1], revised, reshaped)

    def _stiffened(self, residual: Floats) -> bool:
        """Weigh the prior against a residual that has outgrown it, and return whether one has.

        Or a sudden change in the plant would be fitted with slow tails of any size.
        """
        basis = self._basis
        if isinstance(basis, ResponseBasis) and basis.ridge:
            variance = self.fit.equations.weighting.variance(residual)
            if variance > _STRAIN * basis.ridge:
                self._basis = replace(basis, ridge=variance)
        return self._basis is not basis

    def keep(self, residual: Floats) -> None:
        """Hold the solution ready for the rounds to adopt, with its basis and its curve."""
        stack, history = self.stack, self.stack.history
        stack.refined = _refined(self.snapshot, self.fit, residual)
        if stack.curve_learner:
            stack.curve_learner.curve = stack.refined.curve
        if stack.curve_learner or self.pilot_priors:
            stack.start = self._start = stack.refined.coefficients
        if history and self.pilot_priors:
            history.selected_on, history.strained = history.movement(self.snapshot.still[0]), False
            stack.basis, stack.prior = self._basis, self._prior
        elif history and stack.basis.ridge:
            variance = self.fit.equations.weighting.variance(residual)
            history.strained = not 1 / _STRAIN < variance / stack.basis.ridge < _STRAIN

    def probe_targets(self) -> Floats:
        """Return right-hand sides that are random signs where each ΦᵢᵀΦᵢ is I; (m, n, PROBES)."""
        roots = self.fit.equations.data_roots.direct
        generators = map(np.random.default_rng, self.stack.seeds)
        return roots @ np.array([e.choice([-1, 1], (roots.shape[2], PROBES)) for e in generators])

    def prior_draws(self) -> Floats:
        """Return draws of the true weights, of which the ridge would shrink some away."""
        sizes = self.fit.equations.basis.prior_std[None, :, None]
        generator = np.random.default_rng(self.stack.seeds[0] + 1)
        return sizes * generator.choice([-1.0, 1.0], (sizes.size, BOOTSTRAP_SAMPLES))

    def marginalise(self) -> None:
        """Make the solution the stack's prior, and drop its rows from the window."""
        stack, snapshot, equations = self.stack, self.snapshot, self.fit.equations
        count = len(equations.weights)
        leaving = snapshot.faultless()[:, : snapshot.newest[count - 1] + 1]
        if history := stack.history:
            history.past_movement *= float(ratio(equations.prior.samples, stack.prior.samples)[0])
            history.past_movement += float(np.sum(np.diff(leaving[0, REACH - 1 : -1]) ** 2))
            history.selected_on = min(history.selected_on, history.movement(snapshot.still[0]))
        prior = replace(
            self.fit.posterior(),
            activity=remembered_activity(stack.prior.activity, activity(leaving)),
            extent=np.maximum(stack.prior.extent, np.ptp(leaving, axis=1)),
            histograms=snapshot.histograms(equations.prior.histograms, equations.used),
        )
        draws = self.prior_draws() if self.fit.bootstrap.size else None
        stack.prior = prior.without_ridge(equations.basis.ridge, stack.basis.is_response, draws)
        if stack.curve_learner:
            stack.curve_learner.prior_curve = snapshot.curve
        stack.window.drop_through(snapshot.spans, count)


class Review(NamedTuple):
    """What inputs make of a solution's residual. The flags are for the rows."""

    explained: Flags
    """Those that look like outliers, and that an input accounts for."""
    contradicted: Flags
    """Those in which y has not followed an input that was far outside its range."""
    after_gaps: Flags
    """Those that a gap in an input affects."""
    revised: bool
    """Whether some equations have changed, and must be solved again."""
    reshaped: bool
    """Whether some curve has taken another form."""


def _regressors(
    snapshot: Snapshot, basis: Basis | Linearised, weighting: Weighting, hold: bool
) -> tuple[Regressors, Regressors]:
    """Return the measured and the steady regressors, as ``Equations`` takes them."""

    def held(regressors: Regressors) -> Regressors:
        if not hold or isinstance(regressors, Lags):
            return regressors
        return Matrix(regressors.block(slice(0, len(weighting))))

    def of(bent: Floats, given: Floats) -> Regressors:
        if not isinstance(basis, Linearised):
            return held(basis.rows(bent, snapshot.positions, snapshot.start))
        own = basis.inner.rows(bent, snapshot.positions, snapshot.start)
        moves = held(basis.move_rows(given[0], snapshot.shift[0], snapshot.newest))
        return Joined([held(own), moves])

    steady = measured = of(snapshot.measured, snapshot.given)
    if snapshot.still is not snapshot.given and (snapshot.still != snapshot.given).any():
        steady = of(snapshot.steady, snapshot.still)
    if snapshot.instruments is not None:
        steady = held(_projected(measured, steady, weighting, basis.ridge))
    return measured, steady


def _projected(
    measured: Regressors, caused: Regressors, weighting: Weighting, ridge: float
) -> Regressors:
    """Return the part of some regressors that those of the instruments explain.

    Where the instruments are weak, a projection would follow the disturbance, and bring back the
    bias of feedback. So there each regressor is taken to be its own instrument's.
    """
    both, count = Joined([caused, measured]), caused.size
    mean = both.mean(weighting)
    own, cross = np.split(both.gram(weighting, mean)[0, :, :count], [count])
    prior = _WEAK * ridge * np.eye(count)
    own, cross = own + prior, cross + prior
    sizes, rounding = np.sqrt(own.diagonal()), ROUNDING * np.sqrt(len(weighting)) * np.abs(mean)
    scales = ratio(1.0, sizes * (sizes > rounding[:count]))
    root = scales[:, None] * square_roots((own * np.outer(scales, scales))[None]).inverse[0]
    return Mixed(cross @ root @ root.T, caused)


def _refined(snapshot: Snapshot, fit: Fit, residual: Floats) -> Refined:
    """Return what the rounds are to adopt of a solution that has left this residual."""
    equations, solution = fit.equations, fit.solution
    basis, responses = equations.basis, equations.basis.responses
    unit_gains = responses(np.eye(solution.shape[1])[None]).sum(axis=1)
    shift = snapshot.shift
    if isinstance(basis, Linearised):  # The curve may have taken a last small move since.
        given = snapshot.given[0, snapshot.newest] + shift
        shift = shift + np.average(
            snapshot.curve(given) - basis.curve(given), weights=equations.weights
        )
    centre = (shift[:, None] * unit_gains + equations.measured_mean) * basis.live
    # The recursion cannot tell jitter or feedback from movement, so it leaves those alone.
    frozen = snapshot.jittering | (snapshot.instruments is not None or snapshot.direct)
    swing = np.full(len(frozen), np.inf)
    if snapshot.bounded:  # A whole recording has shown all that there is.
        rows = equations.used
        residual, information = residual[rows], equations.gram + equations.prior.information
        newest, filters = snapshot.newest[rows], responses(solution)
        swing = _swings(snapshot.bent(snapshot.faultless()), filters, newest)
        # Noise that is fitted to the jitter on a level makes that level predict absurdly much.
        baselines = np.abs(np.sum(centre * solution[:, :, 0], axis=1))
        absurd = baselines > OUTLYING * (swing + np.ptp(residual))
        absurd &= ~established(solution, information, residual.std())
        if snapshot.instruments is None:
            solved = _swings(snapshot.steady, filters, newest)
            # So does a filter whose main effect comes from what was taken for a rest.
            absurd |= swing > EXTRAPOLATION * (solved + np.ptp(residual))
            swing = np.minimum(swing, solved)
        solution, frozen = solution * ~absurd[:, None, None], frozen | absurd
    covariance = equations.covariance() * ~frozen[:, None, None]
    # The recursion moves no curve.
    own = slice(basis.size if isinstance(basis, Linearised) else None)
    recursion = solution[:, own, 0], centre[:, own], covariance[:, own, own]
    histograms = snapshot.histograms(equations.prior.histograms, equations.used)
    return Refined(*recursion, swing, histograms, snapshot.curve)


def _swings(signals: Floats, filters: Floats, rows: Integers) -> Floats:
    return np.array([np.ptp(convolved(*each)[rows]) for each in zip(signals, filters, strict=True)])
