"""The mathematics: arrays in, arrays out.

The names below are the method of Steentjes, Lazar and Van den Hof, piece by piece.
"""

from .central import CentralRLS, batch_estimate, identify_alone
from .distributed import FusionModule, LocalEstimator, run_distributed
from .lyapunov import central_lyapunov, distributed_lyapunov
from .plant import Plant, paper_example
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
