"""Plots of coefficient paths, tuning curves and survival curves."""

from collections.abc import Hashable, Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from sklearn.utils import Bunch

from sslzoo.hints import Names
from sslzoo.numerics.compiled import Floats

# The palette of Okabe and Ito, which colour-blind readers can tell apart, without its pale yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
SELECTED = PALETTE[0]
UNSELECTED = "0.72"
_MAX_LABELS = 10


def longest(names: Iterable[Hashable]) -> int:
    """The characters in the longest name."""
    return max((len(str(name)) for name in names), default=0)


def axes(ax: Axes | None, height: float = 4.0, beside: int = 0, below: int = 0) -> Axes:
    """The given axes, or those of a new figure with room for labels of so many characters."""
    wider, taller = (0.075 * max(length - 12, 0) for length in (beside, below))
    size = 6.8 + wider, height + taller
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def plain(label: Hashable) -> str:
    """A name as text that Matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def _line_style(i: int) -> dict[str, Any]:
    """Colours first, and then dashes."""
    turn, colour = divmod(i, len(PALETTE))
    return {"color": PALETTE[colour], "ls": ("-", "--", ":")[turn % 3]}


def plot_path(rates: Floats, betas: Floats, names: Names, label: str, ax: Axes | None) -> Axes:
    """One line for each column that is ever nonzero; the largest at the top rung are named."""
    marker = "o" if rates.size == 1 else None
    order = np.argsort(-np.abs(betas[-1]), kind="stable")
    named = [j for j in order[:_MAX_LABELS] if betas[-1, j] != 0]
    ax = axes(ax, beside=longest(names[j] for j in named))
    others = np.setdiff1d(np.flatnonzero(betas.any(axis=0)), named)
    for kept, colour in ((False, UNSELECTED), (True, "0.3")):
        # One line with gaps is far quicker to draw than thousands.
        part = np.vstack([betas, np.full(betas.shape[1], np.nan)])[:, others]
        part = part[:, (part[-2] != 0) == kept]
        x = np.tile(np.append(rates, np.nan), part.shape[1])
        width = 0.8 if others.size < 200 else 0.3
        ax.plot(x, part.T.ravel(), color=colour, lw=width, marker=marker)
    named.sort(key=lambda j: -betas[-1, j])
    lines = [
        ax.plot(rates, betas[:, j], lw=1.8, marker=marker, **_line_style(i))[0]
        for i, j in enumerate(named)
    ]
    if named:
        labels = [plain(names[j]) for j in named]
        ax.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    ax.axhline(0, color="black", lw=0.6)
    ax.set(xlabel="spike rate λ₀", ylabel=label)
    if (ratio := rates[-1] / rates[0]) > 10:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < 1e3 else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    return ax


def plot_tuning(tuning: Bunch, ax: Axes | None) -> Axes:
    """The criterion, with a standard error, of the ladder's rungs and of the convex fits."""
    ax = axes(ax)
    size = tuning.n_selected
    loss = tuning.loss
    convex = tuning.lambda0 == tuning.lambda1
    for part, label, colour in ((convex, "λ₀ = λ₁ (LASSO)", "0.5"), (~convex, "ladder", SELECTED)):
        if (shown := part & np.isfinite(loss)).any():
            ax.errorbar(
                size[shown], loss[shown], tuning.std_error[shown], marker="o", markersize=3,
                elinewidth=0.5, color=colour, label=label,
            )  # fmt: skip
    best = tuning.best
    ax.plot(size[best], loss[best], "o", ms=12, mfc="none", color=PALETTE[1], label="chosen")
    ax.set_xscale("symlog", linthresh=2, linscale=0.4)
    ax.set_xticks(ticks := [0, *(m * 10**e for e in range(7) for m in (1, 2, 5))], map(str, ticks))
    ax.set_xlim(0.8 * size.min() - 0.3, 1.2 * size.max() + 0.5)
    ax.set(xlabel="number selected", ylabel=tuning.criterion)
    ax.legend(frameon=False)
    return ax


def plot_survival(times: Floats, curves: Bunch, labels: Names, ax: Axes | None) -> Axes:
    """A step curve for each row, with its band if `curves` has ``lower`` and ``upper``."""
    ax = axes(ax)
    for i in range(len(labels)):
        (line,) = ax.step(times, curves["mean"][i], where="post", **_line_style(i))
        if "lower" in curves:
            lower = curves["lower"][i]
            upper = curves["upper"][i]
            colour = line.get_color()
            ax.fill_between(times, lower, upper, step="post", color=colour, alpha=0.2, lw=0)
    ax.set(xlabel="time", ylabel="survival probability", xlim=(0, times[-1]), ylim=(0, 1.02))
    if len(labels) <= _MAX_LABELS:
        ax.legend(ax.lines[-len(labels) :], list(map(plain, labels)), frameon=False)
    return ax
