"""A group: the inputs of one node, with their samples. No input ever leaves it.

``algorithm`` calls these methods, and those of the group's ``solver``, in every group, and adds up
the results. ``fit`` has one group, and calls it directly. A live fleet carries the same calls.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from .diagnostics import Summary, diagnose
from .integrators import MOST_TESTED, NO_EVIDENCE, Integration, UnitRoots, unit_roots
from .pilot import Pilot, Polynomial
from .regressors import Weighting, row_weights
from .selection import select
from .solver import Direction, ResampledResidual, Solver, added, flattened, joint_gram
from .stack import Refiner, Review, Stack

_MOST_HELD, _MOST_HELD_IN_ALL = 1 << 15, 1 << 20  # Rows of regressors: of a stack, and of all.
CALLS: tuple[str, ...] = (
    "prepare",
    "count_integrators",
    "find_loops",
    "set_up",
    "screen",
    "keep",
    "diagnose",
    "marginalise",
)
CALLS += ("start_pilot", "choose_priors", "autoregression", "take_pilot", "select")
CALLS += ("begin", "step", "predict", "resample", "start_columns")
"""The methods that a group may be asked for: its own, and its solver's."""
_PIECE = 1 << 15  # Rows of the bootstrap's data that are made at a time.


class Breakdown(Exception):
    """The arithmetic has failed. That is the data's doing, and no bug; the message says how."""

    def advice(self) -> str:
        """Return what to tell the user."""
        return (
            f"refinement failed: {self}; if a signal is extremely large or small set its scale, "
            "and if not please report this"
        )


@contextmanager
def checked_arithmetic() -> Iterator[None]:
    """Raise ``Breakdown`` at the first overflow. LAPACK may never return from what follows one."""
    try:
        with np.errstate(over="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise Breakdown(str(error)) from None


class Survey(NamedTuple):
    """What groups say at the start of a refinement. The flags are for the rows."""

    lacking: Flags
    """Those that some group does not hold."""
    doubted: Flags
    """Those in which some input is far outside its range."""
    automatic: int
    """How many inputs have automatic taps."""
    outdated: bool
    """Whether one of those needs another basis."""
    instrumented: bool
    curved: bool
    restless: bool
    """Whether some input moves as if a controller might set it."""
    direct: bool
    """Whether some input is in a loop, and learned by the direct method."""
    idle: bool
    """Whether such a loop's setpoint has come to rest, so that the rows could only mislead."""
    young: bool
    """Whether most of what some automatic input has shown is in these rows."""


class Group:
    """Carries out one refinement after another, each from ``prepare`` on."""

    solver: Solver
    """That of the equations which were last set up."""

    def __init__(self, stacks: Sequence[Stack]) -> None:
        self._stacks = stacks
        self.is_first = True
        """Among the groups of this refinement. The first takes y's past into a pilot model."""

    def carry_out(self, method: str, *arguments: Any) -> Any:
        """Return the result of one of the ``CALLS``."""
        result = getattr(self if hasattr(Group, method) else self.solver, method)(*arguments)
        values = result if isinstance(result, tuple) else [0 if result is None else result]
        if not all(np.isfinite(value).all() for value in values):
            raise Breakdown("a result is not finite")
        return result

    def prepare(
        self, spans: Integers, memory: float, bounded: bool, integrators: int, horizon: int
    ) -> Survey:
        """Open a refinement.

        Args:
            spans: Its rows, as pairs of a first number and a count.
            memory: The time constant of forgetting, in samples; 0 for none.
            bounded: Whether rows ever leave the window. If not, the result is plain least
                squares, and rests get no special treatment.
            integrators: As in ``Integration``. A new number starts the filters afresh.
            horizon: Likewise.
        """
        self._memory, integration = memory, Integration(integrators, horizon)
        self._refiners = [Refiner(e, spans, memory, bounded, integration) for e in self._stacks]
        return added([_survey(refiner) for refiner in self._refiners])

    def count_integrators(
        self, output: Floats, times: Integers, usable: Flags, fewest: int
    ) -> UnitRoots:
        """Test y, (1, rows), once the ``fewest`` rows have come since an input first moved."""
        snapshots = [refiner.snapshot for refiner in self._refiners if refiner.stack.history]
        inputs = [each.raw[0, each.newest[usable]] for each in snapshots[: MOST_TESTED + 1]]
        moved = np.any([np.zeros(usable.sum()), *(each - each[0] for each in inputs)], axis=0)
        if len(inputs) > MOST_TESTED or np.maximum.accumulate(moved).sum() < fewest:
            return NO_EVIDENCE
        return unit_roots(inputs, output[0, usable], times[usable])

    def find_loops(self, output: Floats, usable: Flags) -> Survey:
        """Take y, (1, rows), notice which inputs follow from it, and survey again."""
        for refiner in self._refiners:
            refiner.find_laws(output[0], usable)
        return added([_survey(refiner) for refiner in self._refiners])

    def start_pilot(
        self, used: Flags, order: int, stride: int, output: Floats, newest: Integers
    ) -> Direction:
        """Start solving a pilot model on some ``PilotRows``."""
        weighting = Weighting(row_weights(used, self._memory)[used])
        lags = range(stride, order + 1, stride)
        self._autoregression = []
        if self.is_first and lags:
            self._autoregression = [Polynomial(output, newest, weighting, lags)]
        for refiner in self._refiners:
            refiner.start_pilot(used, order, weighting)
        own = [polynomial for refiner in self._refiners for polynomial in refiner.polynomials]
        self.solver = self._pilot = Pilot([*own, *self._autoregression])
        target = output[newest] - weighting.shares @ output[newest]
        return self.solver.begin(weighting.whitened(target[None]))

    def autoregression(self, count: int) -> Floats:
        """Return its share of the pilot model's coefficients for y's past."""
        return sum(map(self._pilot.coefficients, self._autoregression), np.zeros(count))

    def take_pilot(self, denominator: Floats) -> None:
        """Have the automatic inputs go on from their responses under the pilot model."""
        for refiner in self._refiners:
            refiner.take_pilot(self._pilot, denominator)

    def set_up(self, used: Flags, whitener: Floats, leaving: bool) -> Floats:
        """Set up the equations of the first rows, and return Φθ where their solution starts."""
        weighting = self._weighting = Weighting(row_weights(used, self._memory), whitener)
        hold = len(used) <= min(_MOST_HELD, _MOST_HELD_IN_ALL // len(self._refiners))
        fits = [refiner.set_up(weighting, leaving, hold) for refiner in self._refiners]
        self._equations = [fit.equations for fit in fits]
        self._joint_gram = joint_gram(self._equations)
        self.solver = self._solver = Solver(self._equations, self._joint_gram)
        solution = flattened([fit.start for fit in fits])
        pulls = [part.prior.information @ part.prior.mean for part in self._equations]
        self.solver.restart(solution, flattened(pulls))
        for fit, own in zip(fits, self.solver.split(solution), strict=True):
            fit.solution = own
        return self.solver.predict()

    def screen(self, residual: Floats, suspects: Flags) -> Review:
        """Take the solution's residual, and the rows in which that looks like an outlier."""
        self._residual = residual
        return added([refiner.screen(residual, suspects) for refiner in self._refiners])

    def select(self, whitener: Floats, reach: float, in_a_loop: bool, width: int) -> bool:
        """Select the bases after a pilot model, and return whether that needs further lags.

        Behind integrators, runs of ``width`` taps are equal.
        """
        refiners = [refiner for refiner in self._refiners if refiner.pilot_priors]
        inputs = [refiner.for_selection(in_a_loop) for refiner in refiners]
        weighting = Weighting(self._weighting.weights, whitener)
        selections = select(inputs, self._residual, weighting, reach)
        return any(list(map(Refiner.take_selection, refiners, selections, repeat(width))))

    def keep(self) -> None:
        """Hold the solution ready for the rounds to adopt."""
        for refiner in self._refiners:
            refiner.keep(self._residual)

    def resample(
        self, residual: Floats, noise: float, seed: int, curved: bool, samples: int, alone: bool
    ) -> bool:
        """Set up the probes, and a bootstrap of ``BOOTSTRAP_SAMPLES`` or of none.

        A group that is ``alone`` solves for both at once if it can, and returns whether it has.
        """
        refiners, weighting, solver = self._refiners, self._weighting, self._solver
        data = ResampledResidual(residual, weighting, noise, seed, curved)
        pairs = zip(self._equations, refiners, strict=True)
        pulls = [
            e.prior.information @ e.prior.bootstrap + e.ridge @ r.prior_draws() for e, r in pairs
        ]
        targets = flattened(pulls)[:, :samples]
        for rows in weighting.pieces(_PIECE) if samples else ():
            targets += solver.transposed_times(data[rows], rows.start)
        probes = flattened([refiner.probe_targets() for refiner in refiners])
        solved, prober = alone and solver.is_exact, solver
        if not solved or any(e.ridge.any() or e.prior.information.any() for e in self._equations):
            prober = Solver(self._equations, self._joint_gram, probing=True)
        self._widening, self._problems = data.widening, [(prober, probes), (solver, targets)]
        self._solutions = [np.zeros(probes.shape), np.zeros(targets.shape)]
        for refiner, *own in zip(refiners, *map(solver.split, self._solutions), strict=True):
            refiner.fit.probes, refiner.fit.bootstrap = own
        if solved:
            for (each, target), solution in zip(self._problems, self._solutions, strict=True):
                solution[:] = each.preconditioned(target)
        return solved

    def start_columns(self, bootstrap: bool, first: int, count: int) -> Direction:
        """Start solving for some of the probes, or of the bootstrap's samples."""
        self.solver, targets = self._problems[bootstrap]
        columns = np.s_[:, first : first + count]
        self._solutions[bootstrap][columns] = 0.0
        self.solver.restart(self._solutions[bootstrap][columns], targets[columns])
        return self.solver.begin(np.empty(0))

    def diagnose(self, *figures: float) -> None:
        """Work out the error bars, and what the checks rest on, given most of a ``Summary``."""
        summary = Summary(self._widening, *figures)
        for refiner in self._refiners:
            solved, stack = (refiner.snapshot, refiner.fit, self._residual), refiner.stack
            known = stack.laws.copy(), stack.diagnostics
            stack.diagnostics = diagnose(*solved, summary, *known, bool(self._memory))

    def marginalise(self) -> None:
        """Make the solution the prior, and drop its rows."""
        for refiner in self._refiners:
            refiner.marginalise()


def _survey(refiner: Refiner) -> Survey:
    snapshot = refiner.snapshot
    return Survey(
        lacking=~snapshot.held,
        doubted=np.any([np.zeros(len(snapshot.held), bool), *snapshot.doubted.values()], axis=0),
        automatic=int(refiner.stack.basis.automatic),
        outdated=refiner.is_outdated(),
        instrumented=len(snapshot.references) > 0,
        curved=snapshot.curve.bends,
        restless=bool(refiner.may_be_in_loops()),
        direct=refiner.stack.is_direct,
        idle=refiner.is_idle,
        young=refiner.is_young(),
    )
