import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression

from sslzoo import SSLGroup
from tests.contract.entries.glm import FAMILIES, respond
from tests.helpers import correlated, quick_sample

GROUPS = ["b", "a", "b", "c", "a", "b", "d", "c"]


@pytest.fixture
def data(rng):
    X = pd.DataFrame(correlated(rng, 200, 8), columns=list("stuvwxyz"))
    return X, X["s"] - X["x"] + 0.7 * X["y"] + rng.standard_normal(200)


def test_labels_by_position_or_name(data):
    X, y = data
    fit = SSLGroup(groups=GROUPS).fit(X, y)
    assert list(fit.groups_[fit.group_support_]) == ["b", "d"]
    assert list(X.columns[fit.support_]) == ["s", "u", "x", "y"]
    assert list(fit.summary()["group"]) == GROUPS
    by_name = dict(zip(X.columns, GROUPS, strict=True))
    for groups in (by_name, pd.Series(by_name)):
        assert_allclose(
            SSLGroup(groups=groups).fit(X.iloc[:, ::-1], y).coef_, fit.coef_[::-1], atol=1e-6
        )
    with pytest.raises(ValueError, match="groups has 7 labels, but X has 8 columns"):
        SSLGroup(groups=GROUPS[1:]).fit(X, y)
    with pytest.raises(ValueError, match="groups has a missing label at position 0"):
        SSLGroup(groups=[None, *GROUPS[1:]]).fit(X, y)


def test_only_the_span_of_an_orthonormal_group_matters(data):
    X, y = data
    fit = SSLGroup(groups=GROUPS, orthonormal=True).fit(X, y)
    redundant = X.assign(s=X["s"] + 5 * X["u"], again=X["s"] - X["x"], constant=3.0)
    other = SSLGroup(groups=[*GROUPS, "b", "e"], orthonormal=True).fit(redundant, y)
    assert_allclose(other.predict(redundant), fit.predict(X), atol=1e-5)
    assert_array_equal(other.group_support_, [*fit.group_support_, False])


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_finds_the_group(rng, family):
    X, offset = correlated(rng, 300, 60), 0.3 * rng.standard_normal(300)
    y = respond(rng, family, X[:, 3:6] @ [0.5, -0.5, 0.5] + offset)
    fit = SSLGroup(groups=np.arange(60) // 3, family=family).fit(X, y, offset=offset)
    assert_array_equal(np.flatnonzero(fit.group_support_), [1])


def test_unpenalised_columns(data):
    X, y = data
    assert SSLGroup(groups=GROUPS, unpenalized=["v", "z"]).fit(X, y).group_support_[2]
    everything = SSLGroup(groups=GROUPS, unpenalized=list(X)).fit(X, y)
    assert_allclose(everything.coef_, LinearRegression().fit(X, y).coef_, atol=1e-8)


@pytest.mark.parametrize("tune", ["cv", "bic"])
def test_tuning(data, tune):
    fit = SSLGroup(groups=GROUPS, tune=tune).fit(*data)
    assert fit.group_support_[[1, 3]].all()
    assert 0.85 < fit.sigma_ < 1.15
    assert fit.tuning_.n_selected.max() <= 4


@pytest.mark.slow
def test_gibbs_passes_a_signal_between_twin_groups_under_a_narrow_spike(rng):
    X = rng.standard_normal((100, 30))
    X[:, 27:] = X[:, :3] @ rng.standard_normal((3, 3))
    fit = SSLGroup(groups=np.arange(30) // 3, lambda0=1e4, orthonormal=True).fit(
        X, X[:, :3].sum(axis=1) + rng.standard_normal(100)
    )
    result = quick_sample(fit, draws=4000, warmup=100)
    # By symmetry the twins are equally likely, and every draw needs at least one of them.
    first, second = result.posterior["inclusion"].values.mean(axis=1)[:, [0, 9]].T
    assert_allclose(first, second, atol=0.1)
    assert (first + second > 0.999).all()
    assert_allclose(fit.summary(result)["inclusion"][:3], first.mean())
