"""Pictures of simulations, where the truth is known: the paper's, and the demo's."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Floats
from ..estimation.experiments import CentralTrace, DistributedTrace
from ..files import PLOT, save
from .charts import BLUE, GREY, RED


def _save(figure: Figure, path: Path) -> Path:
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    save(path, picture.getvalue(), PLOT)
    return path


def parameter_errors(errors: Floats, scheme: str, path: Path) -> Path:
    """Draw every parameter's error, (samples, n), over time."""
    figure = Figure(figsize=(7, 4), constrained_layout=True)
    axes = figure.subplots()
    axes.plot(errors, linewidth=0.6)
    axes.set(xlabel="sample $k$", ylabel=r"$[\hat\theta(k)]_j - [\theta^0]_j$")
    axes.set_title(f"{scheme} estimation error of all {errors.shape[1]} parameters")
    return _save(figure, path)


def error_norms(central: Floats, distributed: Floats, path: Path) -> Path:
    """Draw both schemes' squared error, given their errors, each (samples, n)."""
    figure = Figure(figsize=(7, 4), constrained_layout=True)
    axes = figure.subplots()
    axes.semilogy(np.square(central).sum(axis=1), color=BLUE, label="central")
    axes.semilogy(np.square(distributed).sum(axis=1), color=RED, label="distributed")
    axes.set(xlabel="sample $k$", ylabel=r"$\|\hat\theta(k) - \theta^0\|^2$")
    axes.set_title(r"Squared estimation error, $\gamma = 100$")
    axes.legend()
    return _save(figure, path)


def lyapunov_functions(central: CentralTrace, distributed: DistributedTrace, path: Path) -> Path:
    """Draw W_C and W_B, and the bound that the theorem puts on γ."""
    figure = Figure(figsize=(7, 6), constrained_layout=True)
    top, bottom = figure.subplots(2, sharex=True)
    top.semilogy(central.values, color=BLUE, label=r"$W_C$, $\gamma = \sigma$")
    top.semilogy(distributed.values, color=RED, label=r"$W_B$, $\gamma = 100$")
    top.set(title="Lyapunov functions, without noise", ylabel="$W(k)$")
    top.legend()
    samples = np.arange(len(distributed.bound))
    for holds, colour, label in ((True, RED, "condition holds"), (False, GREY, "it does not")):
        chosen = distributed.condition == holds
        bottom.semilogy(
            samples[chosen], distributed.bound[chosen], ".", color=colour, markersize=3, label=label
        )
    bottom.set(xlabel="sample $k$", ylabel=r"bound on $\sum_i 1/\gamma_i^2$")
    bottom.legend(loc="lower left")
    return _save(figure, path)


def true_against_estimated(
    truth: Mapping[str, Floats],
    estimates: Mapping[str, Floats],
    history: Sequence[tuple[int, float]],
    path: Path,
) -> Path:
    """Draw each of 20 filters against its estimate, beside the error as it fell."""
    figure = Figure(figsize=(12, 5.2), constrained_layout=True)
    grid = figure.add_gridspec(4, 7)
    reach = 1.15 * max(np.abs(each).max() for each in truth.values())
    for number, (name, true) in enumerate(truth.items()):
        axes = figure.add_subplot(grid[number // 5, number % 5])
        axes.vlines(range(len(true)), 0, true, color=GREY, linewidth=0.8)
        axes.plot(true, "o", color=BLUE, markerfacecolor="none", markersize=7, label="true")
        axes.plot(estimates[name], ".", color=RED, label="estimated")
        axes.set(xlim=(-0.8, 9.8), ylim=(-reach, reach), xticks=(0, 3, 6, 9))
        axes.set_title(name, fontsize=9, pad=2)
        axes.tick_params(labelsize=8, labelleft=number % 5 == 0, labelbottom=number >= 15)
        axes.set_xlabel("tap" if number >= 15 else "")
    progress = figure.add_subplot(grid[:, 5:])
    progress.semilogy(*np.array(history).T, color=RED)
    progress.set(xlabel="samples learned", title="squared parameter error")
    progress.legend(*axes.get_legend_handles_labels(), title="filters", loc="upper right")
    return _save(figure, path)
