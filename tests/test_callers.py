import numpy as np
import pandas as pd
import pytest

from sslzoo import SSLGraphical, SSLRegressor


def large_weights(X, y):
    SSLRegressor().fit(X, y, sample_weight=np.linspace(50, 100, len(y)))


def unseen_level(X, y):
    table = pd.DataFrame(X).add_prefix("x").assign(site=["north", "south"] * (len(y) // 2))
    SSLRegressor().fit(table, y).predict(table.assign(site="west"))


def wild_cell(X, y):
    X[3, 1] = 1e4
    SSLGraphical().fit(X)


@pytest.mark.parametrize("mistake", [large_weights, unseen_level, wild_cell])
def test_a_warning_names_the_users_line(mistake, rng):
    X = rng.standard_normal((60, 4))
    with pytest.warns(UserWarning, match=".") as seen:
        mistake(X, X[:, 0] + rng.standard_normal(60))
    assert {warning.filename for warning in seen} == {__file__}
