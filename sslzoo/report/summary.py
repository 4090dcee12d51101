"""Summary tables."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sslzoo.numerics.compiled import Bools, Floats


def posterior_columns(draws: Floats) -> dict[str, Floats]:
    """Moments, the central 95% interval and diagnostics of a (chain, draw, k) array."""
    from sslzoo.sample.handover import mixing

    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    r_hat, ess = mixing(draws)
    return {
        "mean": draws.mean(axis=(0, 1)),
        "sd": draws.std(axis=(0, 1)),
        "lower": lower,
        "upper": upper,
        "r_hat": r_hat,
        "ess_bulk": ess,
    }


def coefficient_table(names: Sequence[Hashable], coef: Floats, selected: Bools, group: Any) -> Any:
    """One row for each feature: the mode, and the posterior group's summary if it is given."""
    columns: dict[str, Any] = {"coef": coef, "selected": selected}
    if group is not None:
        columns["inclusion"] = group["inclusion"].values.mean(axis=(0, 1))
        columns |= posterior_columns(group["beta"].values)
    return pd.DataFrame(columns, index=pd.Index(names, name="feature", tupleize_cols=False))
