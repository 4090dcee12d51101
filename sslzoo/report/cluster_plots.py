"""Random effects in rising order."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sslzoo.hints import Panels
from sslzoo.report.curve_plots import panels
from sslzoo.report.plots import SELECTED, plain

_MOST_NAMED = 20  # levels
_MOST_SHOWN = 300


def _plot_term(ax: Axes, table: pd.DataFrame, factor: object, term: object) -> None:
    column = "mean" if "mean" in table else "effect"
    levels = len(table)
    ranks = np.unique(np.linspace(0, levels - 1, _MOST_SHOWN).round().astype(int))
    shown = table.sort_values(column, kind="stable").iloc[ranks]
    ax.axvline(0.0, color="black", lw=0.6, ls="--")
    if "lower" in table:
        ax.hlines(ranks + 1, shown["lower"], shown["upper"], color=SELECTED, alpha=0.4, lw=1)
    ax.plot(shown[column], ranks + 1, "o", color=SELECTED, ms=4 if levels <= _MOST_NAMED else 2)
    what = "intercept" if term == "intercept" else f"slope on {term}"
    ax.set_xlabel(plain(f"departure of the {what}"))
    if levels <= _MOST_NAMED:
        ax.set_yticks(ranks + 1, map(plain, shown.index.get_level_values("level")), size="small")
        ax.set_ylabel(plain(str(factor)))
    else:
        some = f"\n({ranks.size} of {levels:,} shown)" if ranks.size < levels else ""
        ax.set_ylabel(plain(f"{factor}, by rank{some}"))


def plot_effects(table: pd.DataFrame, given: Panels | None) -> Panels:
    """A panel for each term in a table of `cluster_effects`."""
    terms = table.groupby(level=["factor", "term"], sort=False)
    axes = panels(len(terms), given)
    if given is None:
        width, height = axes[0].figure.get_size_inches()
        axes[0].figure.set_size_inches(width, 1.35 * height)
    for ax, ((factor, term), rows) in zip(axes, terms, strict=False):
        _plot_term(ax, rows, factor, term)
    return axes if given is None else given
