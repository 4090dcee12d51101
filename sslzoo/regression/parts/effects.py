"""The largest effects of a fit, as columns on which a check of its likelihood can be run."""

import numpy as np

from sslzoo.hints import Names
from sslzoo.inputs.design import Design
from sslzoo.numerics.columns import dense_rows
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.search.results import RegressionMode

_MOST = 20  # of the selected ones


def leading_effects(design: Design, basis: Basis, mode: RegressionMode) -> tuple[Floats, Names]:
    """The selected and unpenalised columns, with their names. A term of several is one sum."""
    first = int(design.has_intercept)
    support = np.flatnonzero(mode.beta)
    if basis.one_function_each:
        largest = np.argsort(-np.abs(mode.beta))[: min(support.size, _MOST)]
        names = basis.names()
        own = [names[j] for j in (*design.penalized[largest], *design.unpenalized)]
        return np.vstack([dense_rows(design.columns, largest), design.flat[first:]]), own
    functions = np.append(design.sources()[support], design.unpenalized)
    terms, places = np.unique(basis.terms()[functions], return_inverse=True)
    columns = np.vstack([dense_rows(design.columns, support), design.flat[first:]])
    parts = np.zeros((terms.size, design.weights.size))
    np.add.at(parts, places, np.append(mode.beta[support], mode.flat[first:])[:, None] * columns)
    sizes = parts.std(axis=1)
    largest = np.argsort(-sizes)[: min(np.count_nonzero(sizes), _MOST)]
    names = basis.term_names()
    return parts[largest] / sizes[largest, None], [names[g] for g in terms[largest].tolist()]
