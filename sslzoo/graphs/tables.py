"""Tables of the pairs of variables in a graph."""

import numpy as np
import pandas as pd

from sslzoo.graphs.gaussian_rows import partial_correlations
from sslzoo.graphs.state import EdgeEstimates, Network
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.report.frames import ResultFrame, index_of
from sslzoo.report.summary import posterior_columns


def _keys(network: Network, g: Ints, i: Ints, j: Ints) -> dict[str, pd.Index]:
    """The columns that name the entries at these positions: source, target and any class."""
    names, classes = network.names, network.classes
    keys = {"source": index_of(names)[i], "target": index_of(names)[j]}
    return keys if classes is None else keys | {"class": index_of(classes)[g]}


def _pairs(chosen: Bools) -> tuple[Ints, Ints, Ints]:
    """The positions of the chosen pairs, with a pair's classes next to each other."""
    i, j, g = np.nonzero(np.triu(chosen, 1).transpose(1, 2, 0))
    return g, i, j


def edge_table(network: Network, graphs: EdgeEstimates, chosen: Bools) -> ResultFrame:
    """One row for each chosen pair in each class, with intervals if `graphs` holds draws."""
    g, i, j = _pairs(chosen)
    omega = graphs.precision
    columns: dict[str, pd.Index | Floats] = {**_keys(network, g, i, j)}
    partial = -omega[..., g, i, j] / np.sqrt(omega[..., g, i, i]) / np.sqrt(omega[..., g, j, j])
    columns["partial_correlation"] = partial if omega.ndim == 3 else partial.mean(axis=(0, 1))
    if omega.ndim > 3:
        draws = np.concatenate(partial)  # NumPy's quantile fails over two axes of an empty array
        columns["lower"], columns["upper"] = np.quantile(draws, [0.025, 0.975], axis=0)
    columns["probability"] = graphs.inclusion[g, i, j]
    if graphs.differential is not None:
        columns["differential"] = differential = graphs.differential[i, j]
        columns["kind"] = np.where(differential > 0.5, "differential", "shared")
    return ResultFrame(columns)


def pair_table(
    network: Network, mode: Floats, draws: EdgeEstimates | None, gap_shares: Floats
) -> ResultFrame:
    """One row for every pair in every class: the mode, and the posterior if it is given."""
    g, i, j = at = _pairs(np.ones(mode.shape, dtype=bool))
    columns = {"precision": mode[at], "partial_correlation": partial_correlations(mode)[at]}
    columns["selected"] = mode[at] != 0
    if draws is not None:
        columns["inclusion"] = draws.inclusion[at]
        columns |= posterior_columns(draws.precision[..., g, i, j])
    if gap_shares.any():
        columns |= {"source_missing": gap_shares[i], "target_missing": gap_shares[j]}
    index = pd.MultiIndex.from_frame(pd.DataFrame(_keys(network, *at)))
    return ResultFrame(columns, index=index)
