"""``misoid paper``: the paper's numerical example and its figures."""

import argparse
from pathlib import Path

import numpy as np

from ..config import schema
from ..errors import InputError
from ..estimation import (
    CentralRLS,
    FusionModule,
    LocalEstimator,
    central_lyapunov,
    distributed_lyapunov,
    paper_example,
    regressors,
    run_distributed,
)
from ..report import figures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's options."""
    add = parser.add_argument
    add("--seed", default=0, help="draws the plant, the inputs and the noise (default 0)")
    add("--samples", metavar="N", default=1500, help="how many to simulate (default 1500)")
    add("--out", metavar="FOLDER", type=Path, default=Path("paper_figures"), help="for the PNGs")


def run(arguments: argparse.Namespace) -> None:
    """Simulate, with the paper's σ = 0.1, γ = 100 and Σ(0) = 100 I, and draw."""
    seed = schema.checked(schema.whole(0, 2**32), arguments.seed, "--seed")
    samples = schema.checked(schema.whole(2, 100_000), arguments.samples, "--samples")
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {arguments.out}: {error.strerror}") from None
    plant = paper_example(seed)
    inputs, output = plant.simulate(samples, np.random.default_rng([seed, 1]))
    local = [regressors(signal, taps) for signal, taps in zip(inputs.T, plant.taps, strict=True)]
    stacked, truth = np.hstack(local), plant.parameters

    def estimators() -> list[LocalEstimator]:
        return [LocalEstimator(taps) for taps in plant.taps]

    recursion, estimates = CentralRLS(len(truth), gamma=100.0), []
    for row, measured in zip(stacked, output, strict=True):
        recursion.update(row, measured)
        estimates.append(recursion.coefficients)
    central = np.vstack([0 * truth, *estimates]) - truth
    distributed = (
        np.vstack([0 * truth, run_distributed(estimators(), FusionModule(), local, output)[0]])
        - truth
    )
    central_trace = central_lyapunov(CentralRLS(len(truth)), stacked, truth)
    trace = distributed_lyapunov(estimators(), FusionModule(), local, plant.filters)

    print(f"20 inputs, {len(truth)} parameters, {samples} samples, seed {seed}")
    print(f"squared error at the start: {truth @ truth:.4g}")
    for scheme, errors in (("central", central), ("distributed", distributed)):
        print(f"at the end, {scheme}: {errors[-1] @ errors[-1]:.4g}")
    print(
        f"without noise, the condition on gamma holds at {trace.condition.mean():.0%} of the steps"
    )
    print(figures.parameter_errors(central, "Central", arguments.out / "central_errors.png"))
    print(
        figures.parameter_errors(
            distributed, "Distributed", arguments.out / "distributed_errors.png"
        )
    )
    print(figures.error_norms(central, distributed, arguments.out / "error_norms.png"))
    print(figures.lyapunov_functions(central_trace, trace, arguments.out / "lyapunov.png"))
