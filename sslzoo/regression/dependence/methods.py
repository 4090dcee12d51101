"""The tables and the plot of a fit's random effects."""

from collections.abc import Hashable
from typing import Protocol

import numpy as np
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from sslzoo.core.docstrings import METHODS, documented
from sslzoo.hints import DataFrame, Dataset, Panels, ResultLike
from sslzoo.inputs.names import told_apart
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.dependence.effects import Effects, Moments, term_labels, user_variables
from sslzoo.regression.dependence.search import VECTOR
from sslzoo.regression.dependence.structure import EFFECT
from sslzoo.regression.search.results import RegressionMode
from sslzoo.regression.state import AnyRegression, Coefficients

# The variables that a summary has rows for, and the form of those rows' names.
SPREADS = {"random_sd": "sd({})", "random_correlation": "corr({})"}


class ClusteredFit(Protocol):
    """A fitted regression."""

    @property
    def _state(self) -> AnyRegression: ...
    def _coefficients(self, posterior: ResultLike | None) -> Coefficients: ...


def _effects(fit: ClusteredFit, posterior: ResultLike | None) -> Effects:
    check_is_fitted(fit)
    if (effects := fit._coefficients(posterior).effects) is None:
        raise ValueError("This fit has no clusters. Name their columns in random_effects.")
    return effects


def _summarised(effects: Floats | Moments) -> dict[str, Floats]:
    from sslzoo.report.summary import posterior_columns

    if not isinstance(effects, Moments):
        return posterior_columns(effects.reshape(*effects.shape[:2], -1), False)
    mean = effects.mean.ravel()
    sd = np.sqrt(np.einsum("gaa->ga", effects.covariance).ravel().clip(min=0.0))
    reach = ndtri(0.975) * sd
    return {"mean": mean, "sd": sd, "lower": mean - reach, "upper": mean + reach}


@documented(METHODS)
def cluster_effects(self: ClusteredFit, posterior: ResultLike | None = None) -> DataFrame:
    """A table of each cluster's random effects: how far it departs from the population.

    Parameters
    ----------
    {posterior}

    Returns
    -------
    pandas.DataFrame
        Its index is (``factor``, ``term``, ``level``): the column of labels, "intercept" or the
        column of a slope, and the label. ``effect`` is the mode. A posterior adds ``mean``, ``sd``,
        and the 95% interval from ``lower`` to ``upper``.

    Examples
    --------
    >>> import numpy as np, pandas as pd, sslzoo
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"x": rng.standard_normal(90), "site": list("abc") * 30})
    >>> y = X["x"] + np.tile([-2, 0, 2], 30) + 0.3 * rng.standard_normal(90)
    >>> table = sslzoo.SSLRegressor(random_effects=["site"]).fit(X, y).cluster_effects()
    >>> table.loc[("site", "intercept"), "effect"].round().astype(int).to_dict()
    {'a': -2, 'b': 0, 'c': 2}
    """
    import pandas as pd

    from sslzoo.report.frames import ResultFrame, index_of

    at_mode, schema = _effects(self, None), self._state.schema
    drawn = None if posterior is None else _effects(self, posterior)
    parts: dict[tuple[Hashable, Hashable], DataFrame] = {}
    for k, (name, slopes) in enumerate(at_mode.dependence.names(schema)):
        columns = {"effect": at_mode.means()[k].ravel()}
        columns |= _summarised(drawn.factors[k]) if drawn else {}
        levels = index_of(schema.clusters[sorted(schema.clusters)[k]])
        terms = told_apart(["intercept", *slopes], "slope")
        for a, term in enumerate(terms):
            own = {key: values[a :: len(terms)] for key, values in columns.items()}
            parts[name, term] = pd.DataFrame(own, levels)
    return ResultFrame(pd.concat(parts, names=["factor", "term", "level"]))


@documented(METHODS)
def plot_cluster_effects(
    self: ClusteredFit, posterior: ResultLike | None = None, ax: Panels | None = None
) -> Panels:
    """Plot the clusters' effects in rising order, with 95% intervals if given a posterior.

    Parameters
    ----------
    {posterior}
    ax : matplotlib.axes.Axes or array of them, optional
        One for each intercept and slope, to draw in a figure of your own. By default a new one is
        made.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        Or `ax`, if it was given.
    """
    from sslzoo.report.cluster_plots import plot_effects

    return plot_effects(cluster_effects(self, posterior), ax)


def dependence_results(state: AnyRegression, mode: RegressionMode) -> dict[str, object]:
    """The attributes of a fit that describe its dependence at this mode."""
    if (dependence := state.dependence) is None:
        return {}
    sites = dependence.sites(mode.extra[VECTOR])
    sites |= {EFFECT: mode.extra[EFFECT]} if dependence.factors else {}
    noise = np.asarray(mode.noise if state.response.family.quadratic else 1.0)
    variables = user_variables(dependence, sites, noise, state.response.scaling()[1])
    labels = term_labels(dependence, state.schema)
    return {
        f"{name}_": dict(zip(labels[dim], x.tolist(), strict=True)) if name in SPREADS else x
        for name, ((dim,), x) in variables.items()
    }


def with_spreads(table: DataFrame, results: dict[str, object], group: Dataset | None) -> DataFrame:
    """A summary, with a row for each spread and autoregressive coefficient among the `results`."""
    import pandas as pd

    from sslzoo.report.summary import feature_table, posterior_columns

    at_mode: dict[Hashable, float] = {}
    for name, form in SPREADS.items():
        if isinstance(values := results.get(f"{name}_"), dict):
            at_mode |= {form.format(label): x for label, x in values.items()}
    lags = enumerate(np.asarray(results.get("ar_coef_", ())), 1)
    at_mode |= {f"ar({lag})": x for lag, x in lags}
    if not at_mode:
        return table
    columns: dict[str, np.ndarray] = {
        "coef" if "coef" in table else "size": np.array(list(at_mode.values())),
        "selected": np.ones(len(at_mode), bool),
    }
    if "favoured" in table:
        columns["favoured"] = np.zeros(len(at_mode), bool)
    if group is not None:
        drawn = [group[name].values for name in (*SPREADS, "ar_coef") if name in group]
        columns |= posterior_columns(np.concatenate(drawn, axis=-1))
    names = told_apart([*table.index, *at_mode], "dependence")[len(table) :]
    return pd.concat([table, feature_table(names, columns)])
