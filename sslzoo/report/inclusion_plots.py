"""Bars of inclusion probabilities."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from sslzoo.hints import Names
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.options import listing
from sslzoo.report.plots import PALETTE, SELECTED, UNSELECTED, axes, longest, plain

_HATCHES = ("", "///", "...", "xxx")  # for when the colours run out


def _bars(
    inclusion: Floats,
    names: Names,
    order: Ints,
    keys: Sequence[Patch],
    ax: Axes | None,
    beside: int,
) -> Axes:
    """A bar for each position in `order`, in the style of its key."""
    ax = axes(ax, 1.4 + 0.24 * order.size, beside + longest(names[j] for j in order))
    for bar, key in zip(ax.barh(np.arange(order.size), inclusion[order]), keys, strict=True):
        bar.set(facecolor=key.get_facecolor(), hatch=key.get_hatch())
    ax.set_yticks(np.arange(order.size), [plain(names[j]) for j in order])
    ax.axvline(0.5, color="black", lw=0.6, ls="--")
    ax.set(xlim=(0, 1), ylim=(order.size - 0.4, -0.6), xlabel="posterior inclusion probability")
    return ax


def plot_inclusion(
    inclusion: Floats, selected: Bools, names: Names, top: int, ax: Axes | None
) -> Axes:
    """Bars for the `top` largest probabilities, coloured by whether the mode selects them."""
    order = np.argsort(-inclusion, kind="stable")[:top]
    inside = Patch(color=SELECTED, label="in the mode")
    outside = Patch(color=UNSELECTED, label="not in it")
    ax = _bars(inclusion, names, order, [inside if selected[j] else outside for j in order], ax, 0)
    ax.legend(
        handles=[inside, outside], loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False
    )
    return ax


def _members(keys: Names, sets: pd.DataFrame) -> list[Ints]:
    """The positions of each set's members."""
    if not isinstance(sets, pd.DataFrame) or not {"members", "probability", "lead"} <= set(sets):
        raise TypeError("sets must be a result of credible_sets(), with all its columns.")
    positions = {key: j for j, key in enumerate(keys)}
    if unknown := [x for members in sets["members"] for x in members if x not in positions]:
        raise ValueError(f"sets has the members {listing(unknown)}, which this fit has not.")
    return [np.array([positions[x] for x in members]) for members in sets["members"]]


def plot_sets(
    inclusion: Floats, keys: Names, names: Names, sets: pd.DataFrame, top: int, ax: Axes | None
) -> Axes:
    """The same, gathered and coloured by credible set, and with the lead of each."""
    members = _members(keys, sets)
    owner = np.full(inclusion.size, len(members))
    rank = -inclusion
    legend = []
    for i, (label, probability) in enumerate(sets["probability"].items()):
        owner[members[i]] = i
        rank[members[i][0]] = -2.0
        turn, colour = divmod(i, len(PALETTE))
        size = members[i].size
        legend.append(
            Patch(
                facecolor=PALETTE[colour],
                hatch=_HATCHES[turn % len(_HATCHES)],
                label=f"set {label}: {size} member{'s' * (size > 1)}, {probability:.2f}",
            )
        )
    legend.append(Patch(color=UNSELECTED, label="in no set"))
    order = np.argsort(rank, kind="stable")[: max(top, len(members))]
    order = order[np.argsort(owner[order], kind="stable")]
    ax = _bars(inclusion, names, order, [legend[i] for i in owner[order]], ax, 24)
    ax.legend(handles=legend, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
