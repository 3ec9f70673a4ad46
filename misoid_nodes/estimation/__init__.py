"""The mathematics: arrays in, arrays out.

The names below are the method of Steentjes, Lazar and Van den Hof, piece by piece.
"""

from .experiments import Plant, central_lyapunov, distributed_lyapunov, paper_example
from .recursion import (
    CentralRLS,
    FusionModule,
    LocalEstimator,
    batch_estimate,
    identify_alone,
    run_distributed,
)
from .regression import regressors

__all__ = [
    "CentralRLS",
    "FusionModule",
    "LocalEstimator",
    "Plant",
    "batch_estimate",
    "central_lyapunov",
    "distributed_lyapunov",
    "identify_alone",
    "paper_example",
    "regressors",
    "run_distributed",
]
