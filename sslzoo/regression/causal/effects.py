"""The treatment's effect in rows that may have gaps."""

import itertools

import numpy as np

from sslzoo.incomplete.columns.prior import SCENARIOS
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.causal.selection import CausalState
from sslzoo.regression.state import Coefficients


def effects_at(state: CausalState, rows: Floats, clusters: Ints, draws: Coefficients) -> Floats:
    """`TreatmentBasis.effects`. Draws take the scenarios for any gaps in turn, and a mode all."""
    basis = state.basis
    if state.gaps is None or not np.isnan(rows).any():
        return basis.effects(rows, clusters, draws)
    if not (basis.binary or basis.heterogeneous):  # so the covariates do not bear on it
        return basis.effects(np.nan_to_num(rows), clusters, draws)
    tables = state.gaps.tables(rows)
    if draws.intercept.size == 1:
        return np.mean([basis.effects(table, clusters, draws) for table in tables], axis=0)
    beta, intercept, random = draws
    out = np.empty((*intercept.shape, len(rows)))
    for k, table in enumerate(itertools.islice(tables, intercept.shape[-1])):
        at = (*[slice(None)] * (intercept.ndim - 1), slice(k, None, SCENARIOS))
        some = Coefficients(beta[at], intercept[at], random and random.take(at))
        out[at] = basis.effects(table, clusters, some)
    return out


def training_effects(state: CausalState, draws: Coefficients) -> Floats:
    """Those of the training rows."""
    rows = state.gaps.values if state.gaps and state.has_gaps else state.basis.training
    return effects_at(state, rows, state.clusters, draws)
