"""Heat maps and circular drawings of graphs."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from sslzoo.hints import Names
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.report.plots import axes, longest, plain

_COLOURS = "RdBu_r"
_MAX_TICKS = 30
_MAX_NODE_LABELS = 60
_MAX_UNUSED = 100  # variables, beyond which only those in use are drawn
_MAX_CELLS = 200  # along one side of a heat map; beyond that a cell would be smaller than a pixel


def worth_showing(used: Bools, lacking: str) -> tuple[Ints, str]:
    """The variables to draw, and a note of any left out: many unused ones would hide the rest."""
    if used.size <= _MAX_UNUSED or used.all() or not used.any():
        return np.arange(used.size), ""
    return np.flatnonzero(used), f"Not shown: {np.count_nonzero(~used)} with no {lacking}"


def note_hidden(ax: Axes, note: str) -> Axes:
    """The axes, with the note of `worth_showing` above them."""
    if note:
        ax.set_title(note, loc="right", fontsize="small")
    return ax


def _ticks(names: Names) -> tuple[range, list[str]]:
    positions = range(0, len(names), max(1, math.ceil(len(names) / _MAX_TICKS)))
    return positions, [plain(names[i]) for i in positions]


def _pooled(values: Floats) -> Floats:
    """Blocks of rows, each shown by its entries of largest size, so that sparse ones survive."""
    step = math.ceil(len(values) / _MAX_CELLS)
    blocks = np.pad(values, ((0, -len(values) % step), (0, 0))).reshape(-1, step, values.shape[1])
    return np.take_along_axis(blocks, np.abs(blocks).argmax(axis=1)[:, None], axis=1)[:, 0]


def heat_map(
    values: Floats,
    rows: Names,
    columns: Names,
    labels: tuple[str, str, str],
    ax: Axes | None,
    sparse: bool = True,
) -> Axes:
    """A matrix with zero as white. `labels` names the rows, the columns and the values."""
    positions, names = _ticks(columns)
    turned = sum(map(len, names)) > 40
    ax = axes(ax, 5.6, longest(rows), turned * longest(names))
    ax.set(ylabel=labels[0], xlabel=labels[1])
    if not values.size:
        ax.text(0.5, 0.5, "nothing was found", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return ax
    reach = float(np.quantile(np.abs(values), 1.0 if sparse else 0.995)) or 1.0
    image = ax.imshow(
        _pooled(_pooled(values).T).T if sparse else values, cmap=_COLOURS, vmin=-reach, vmax=reach,
        aspect="auto", interpolation="nearest" if sparse else None,
        extent=(-0.5, len(columns) - 0.5, len(rows) - 0.5, -0.5),
    )  # fmt: skip
    ax.set_xticks(positions, names, rotation=90 * turned, fontsize="small")
    ax.set_yticks(*_ticks(rows), fontsize="small")
    ax.figure.colorbar(image, ax=ax, label=labels[2], shrink=0.8)
    return ax


def circle_graph(values: Floats, names: Names, label: str, ax: Axes | None) -> Axes:
    """The variables on a circle, with a line for each nonzero value."""
    length = longest(names)
    ax = axes(ax, 5.6, *[2 * length - 4] * 2)
    limit = max(1.4, 1.08 + 0.038 * length)
    angles = 0.5 * np.pi - 2 * np.pi * np.arange(len(names)) / len(names)
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    i, j = np.triu(values, 1).nonzero()
    reach = float(np.abs(values).max()) or 1.0
    # Curves bow towards the centre, so that an edge between neighbours stays visible.
    t = np.linspace(0, 1, 20)[:, None, None]
    start, end = points[i], points[j]
    curves = (1 - t) ** 2 * start + t**2 * end + 0.7 * t * (1 - t) * (start + end)
    lines = LineCollection(
        list(curves.swapaxes(0, 1)), array=values[i, j], cmap="coolwarm",
        norm=Normalize(-reach, reach), linewidths=1.0 + 2.5 * np.abs(values[i, j]) / reach,
    )  # fmt: skip
    ax.add_collection(lines)
    ax.scatter(points[:, 0], points[:, 1], s=min(40, 1500 / len(names)), color="0.25", zorder=3)
    for k in range(0, len(names), math.ceil(len(names) / _MAX_NODE_LABELS)):
        x, y = points[k]
        left = x < -1e-9
        ax.text(
            1.06 * x, 1.06 * y, plain(names[k]), rotation=np.degrees(angles[k]) + 180 * left,
            ha="right" if left else "left", va="center", rotation_mode="anchor", fontsize="small",
        )  # fmt: skip
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    ax.set_axis_off()
    ax.figure.colorbar(lines, ax=ax, label=label, shrink=0.7)
    return ax


def _by_block(sizes: Floats) -> tuple[Ints, Ints]:
    """An order of the items by their largest component, and where each component's run ends."""
    k = len(sizes)
    block = np.vstack([np.abs(sizes), np.full(sizes.shape[1], 1e-300)]).argmax(axis=0)
    own = np.vstack([sizes, np.zeros(sizes.shape[1])])[block, np.arange(block.size)]
    ends = np.bincount(block, minlength=k + 1).cumsum()[:k]
    return np.lexsort((-own, block))[: 2 * ends[-1] if k else None], ends


def block_map(
    values: Floats, sides: Sequence[Floats], names: Sequence[Names], ax: Axes | None
) -> Axes:
    """A table reordered into outlined blocks, given each block's scores and loadings."""
    (rows, bottoms), (columns, rights) = map(_by_block, sides)
    ax = heat_map(
        values[np.ix_(rows, columns)], [names[0][i] for i in rows], [names[1][j] for j in columns],
        ("observation", "feature", "standardised value"), ax, sparse=False,
    )  # fmt: skip
    corners = np.column_stack([np.append(0, rights), np.append(0, bottoms)]) - 0.5
    for near, far in pairwise(corners):
        ax.add_patch(Rectangle(near, *(far - near), fill=False, lw=0.8))
    return ax
