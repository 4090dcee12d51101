"""Regressions put together from their parts, with no estimator."""

from functools import partial

import numpy as np

from sslzoo.core.search.tuning import Folds, Search
from sslzoo.inputs.schema import read_training
from sslzoo.regression.fit import Parts, Rows, fit_regression
from sslzoo.regression.group.selection import select_groups
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.rows import plain_rows
from sslzoo.regression.parts.selection import PriorOptions, select_columns
from sslzoo.regression.posterior import RegressionPosterior

LAMBDA0, LAMBDA1, THETA = 25.0, 1.0, 0.3
_PRIOR = PriorOptions(LAMBDA1, THETA, None, None, True)
SELECTIONS = {
    "columns": partial(select_columns, _PRIOR, None),
    "groups": partial(select_groups, _PRIOR, True, None),
}


def plain_basis(schema):
    return Basis(schema).expand


def posterior_of(X, y, response, selection, basis=plain_basis, **observed):
    """`basis` makes a basis's maker from the schema. Its last input may be an extra column of X."""
    schema, table, weights = read_training(X[:, :3], "contrasts", None, False, False, None, 1)
    table = table._replace(values=X)
    rows = Rows(table, plain_rows(table, y)._replace(**observed), weights, [], True, True)
    search = Search(LAMBDA0, "last", Folds(None), 1e-8, 1000, None)
    state = fit_regression(rows, Parts(basis(schema), response, selection), search).state
    return RegressionPosterior(state, None, "glm", "combined")


def draws_of(posterior, count, chains=2):
    """The variables, with the axes (chain, draw, ...)."""
    runs = []
    for rng in np.random.default_rng(0).spawn(chains):
        chain = posterior.gibbs(50)(posterior.start(rng), rng)
        chain.advance(50)
        runs.append(chain.advance(count))
    draws = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    return {name: variable.values for name, variable in posterior.variables(draws).items()}
