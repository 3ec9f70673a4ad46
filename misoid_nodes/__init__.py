"""misoid: online identification of multi-input FIR systems.

Public are the names below and those of ``misoid_nodes.estimation``. Every other module is private.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .release import RELEASE

if TYPE_CHECKING:
    from .errors import InputError
    from .fitting.fitting import fit
    from .fitting.networks import fit_network
    from .model.model import InputModel, Model
    from .model.network import Network
    from .tuning.tuning import Tuning, tune

__all__ = ["InputError", "InputModel", "Model", "Network", "Tuning", "fit", "fit_network", "tune"]
__version__ = RELEASE

_HOMES = {
    "InputError": ".errors",
    "InputModel": ".model.model",
    "Model": ".model.model",
    "Network": ".model.network",
    "Tuning": ".tuning.tuning",
    "fit": ".fitting.fitting",
    "fit_network": ".fitting.networks",
    "tune": ".tuning.tuning",
}


def __getattr__(name: str) -> Any:
    # Loaded on use, so that a node can set its signal handlers and BLAS threads ahead of NumPy.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
