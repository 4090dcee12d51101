"""The log likelihood of each cell, against SciPy's density of its row with and without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sslzoo import SSLMultivariate, SSLRegressor
from tests.contract.entries.graph import FUSED, GRAPHICAL, MULTIVARIATE
from tests.contract.entries.latent import BICLUSTER, FACTOR
from tests.helpers import quick_sample, sparse_problem


def last_draw(fit):
    """Its parameters and terms, and the observed table."""
    result = quick_sample(fit, draws=3, log_likelihood="cell")
    terms = result.log_likelihood["y"]
    assert terms.dims[2:] == result.observed_data["y"].dims
    draw = {name: x.values[-1, -1] for name, x in result.posterior.data_vars.items()}
    return draw, terms.values[-1, -1], result.observed_data["y"].values


def given_the_rest(row, mean, covariance):
    def density(kept):
        normal = stats.multivariate_normal(mean[kept], covariance[np.ix_(kept, kept)])
        return normal.logpdf(row[kept])

    seen = ~np.isnan(row)
    return [density(seen) - density(seen & ~alone) for alone in np.eye(row.size, dtype=bool)]


def factor_row(draw, data, i):
    loadings = draw["loadings"]
    return draw["intercept"], loadings.T @ loadings + np.diag(draw["noise_variance"])


def bicluster_row(draw, data, i):
    mean = draw.get("intercept", 0) + draw["scores"][i] @ draw["loadings"]
    return mean, np.diag(draw["noise_variance"])


def graph_row(draw, data, i):
    return draw["intercept"], np.linalg.inv(draw["precision"])


def class_row(draw, data, i):
    g = np.unique(data.y, return_inverse=True)[1][i]
    return draw["intercept"][g], np.linalg.inv(draw["precision"][g])


@pytest.mark.parametrize(
    ("entry", "moments"),
    [(FACTOR, factor_row), (BICLUSTER, bicluster_row), (GRAPHICAL, graph_row), (FUSED, class_row)],
    ids=["factor", "bicluster", "graphical", "joint"],
)
def test_a_cell_is_scored_given_the_rest_of_its_row(entry, moments, rng):
    data = entry.simulate(rng, 60, 5, 1.0)
    draw, terms, Y = last_draw(entry.fit(data))
    expected = [given_the_rest(row, *moments(draw, data, i)) for i, row in enumerate(Y)]
    assert_allclose(terms, expected, atol=1e-8)


def test_missing_responses_are_left_out_and_weights_multiply(rng):
    data = MULTIVARIATE.simulate(rng, 60, 5, 1.0)
    Y = np.array(data.y)
    Y[:6, 0] = Y[6:9, 1] = np.nan
    weights = rng.integers(1, 4, len(Y))
    draw, terms, _ = last_draw(SSLMultivariate().fit(data.X, Y, sample_weight=weights))
    means = draw["intercept"] + data.X @ draw["beta"].T
    covariance = np.linalg.inv(draw["precision"])
    expected = [given_the_rest(row, mean, covariance) for row, mean in zip(Y, means, strict=True)]
    assert_allclose(terms, weights[:, None] * expected, atol=1e-8)


def test_a_single_response_has_one_cell_in_a_row(rng):
    fit = SSLRegressor().fit(*sparse_problem(rng))
    cells, rows = (quick_sample(fit, log_likelihood=unit) for unit in ("cell", True))
    assert_array_equal(cells.log_likelihood["y"], rows.log_likelihood["y"])
    with pytest.raises(ValueError, match='True or False, or "cell"'):
        fit.sample(log_likelihood="cells")
