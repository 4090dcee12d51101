"""Plots of fitted functions, surfaces and coefficient curves."""

import textwrap
from collections.abc import Hashable, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import NDArray
from sklearn.utils import Bunch

from sslzoo.hints import LabelArray, Panels
from sslzoo.numerics.compiled import Floats
from sslzoo.report.plots import SELECTED, plain


def panels(n: int, given: Panels | None) -> NDArray[np.object_]:
    """A flat array of n axes: those given, or on a new figure. For none, one that says so."""
    if given is not None:
        if (axes := np.asarray(given).ravel()).size < n:
            raise ValueError(f"ax holds {axes.size} axes, and {n} are needed: one for each curve.")
        return axes
    columns = 2 if n == 4 else min(max(n, 1), 3)
    rows = max(-(-n // columns), 1)
    size = 3.4 * columns, 2.7 * rows
    axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")[1].ravel()
    for ax in axes[n:]:
        ax.set_axis_off()
    if n == 0:
        axes[0].text(0.5, 0.5, "nothing was selected", ha="center")
    return axes[: max(n, 1)]


def _wrapped(name: Hashable) -> str:
    """A name on lines that fit a panel."""
    return plain(textwrap.fill(str(name), 32))


def _line(ax: Axes, x: Floats, curve: Bunch) -> None:
    ax.plot(x, np.ravel(curve["mean"]), color=SELECTED, zorder=3)
    if "lower" in curve:
        lower = np.ravel(curve["lower"])
        upper = np.ravel(curve["upper"])
        ax.fill_between(x, lower, upper, color=SELECTED, alpha=0.25, lw=0, zorder=2)


def _rug(ax: Axes, x: Floats) -> None:
    heights = np.full(x.size, 0.02)
    ax.plot(x, heights, "|", color="0.4", alpha=0.4, transform=ax.get_xaxis_transform())


def _name_ticks(axis: Axis, grid: Floats, levels: LabelArray | None) -> None:
    if levels is not None:
        axis.set_ticks(grid, [plain(levels[int(code)]) for code in grid])
    elif grid.size <= 2:
        axis.set_ticks(grid)


def plot_function(
    ax: Axes,
    name: Hashable,
    grid: Floats,
    curve: Bunch,
    x: Floats,
    partial: Floats | None,
    levels: LabelArray | None,
) -> None:
    """One function: a line, or a point for each level. `partial` residuals, or else a rug."""
    if levels is None and grid.size > 2:
        _line(ax, grid, curve)
    else:
        ax.plot(grid, curve["mean"], "o", color=SELECTED, zorder=3)
        if "lower" in curve:
            ax.vlines(grid, curve["lower"], curve["upper"], color=SELECTED, zorder=3)
        x = x + 0.15 * np.diff(grid).min(initial=np.ptp(grid)) * np.sin(np.arange(x.size))
        _name_ticks(ax.xaxis, grid, levels)
        if levels is not None and sum(len(str(level)) for level in levels) > 30:
            plt.setp(ax.get_xticklabels(), rotation=30, ha="right")
    if partial is None:
        _rug(ax, x)
    else:
        ax.plot(x, partial, ".", color="0.65", markersize=2.5, zorder=1)
    ax.set(xlabel=_wrapped(name), ylabel="effect")


def plot_surface(
    ax: Axes,
    axes: Sequence[tuple[Hashable, Floats, LabelArray | None]],
    surface: Floats,
    points: Floats,
) -> None:
    """An interaction. Each of the two `axes` is a name, a grid, and its levels or None."""
    (x_name, x, x_levels), (y_name, y, y_levels) = axes
    limit = np.abs(surface).max()
    values = surface.reshape(x.size, y.size).T
    mesh = ax.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.plot(*points.T, ".", color="0.3", markersize=1.5)
    ax.figure.colorbar(mesh, ax=ax, label="interaction")
    _name_ticks(ax.xaxis, x, x_levels)
    _name_ticks(ax.yaxis, y, y_levels)
    ax.set(xlabel=_wrapped(x_name), ylabel=_wrapped(y_name))


def plot_curve(ax: Axes, label: str, curve: Bunch, seen: Floats, zero_line: bool) -> None:
    """One curve in time, with a rug of the visits."""
    _line(ax, curve["times"], curve)
    _rug(ax, seen)
    if zero_line:
        ax.axhline(0, color="black", lw=0.6)
    ax.set(xlabel="time", ylabel=_wrapped(label))
