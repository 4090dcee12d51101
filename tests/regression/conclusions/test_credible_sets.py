"""Credible sets: the search on made-up draws, and the method on fits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.multivariate.cancorr import CanCorr

import sslzoo
from sslzoo.regression.conclusions.credible_sets import find_sets
from tests.helpers import quick_sample


def members_of(chances, coverage=0.95):
    sets = find_sets(chances, lambda j: np.ones(chances.shape[1]), coverage, 0.5)
    return sorted(sorted(found.members) for found in sets)


def test_marginal_probabilities_are_not_added():
    coin = np.arange(100) % 2
    assert members_of(1.0 * np.column_stack([coin, 1 - coin])) == [[0, 1]]
    assert members_of(1.0 * np.column_stack([coin, coin])) == []


def test_two_signals_among_like_columns_get_a_set_each(rng):
    first = np.eye(3)[rng.choice(3, 4000, p=[0.6, 0.25, 0.15])]
    second = np.eye(2)[rng.choice(2, 4000, p=[0.9, 0.1])]
    assert members_of(np.hstack([first, second])) == [[0, 1, 2], [3, 4]]


@given(st.integers(0, 1000), st.floats(0.5, 0.99), st.floats(0, 0.9))
def test_sets_are_disjoint_pure_covering_and_minimal(seed, coverage, least):
    rng = np.random.default_rng(seed)
    chances = np.hstack([rng.dirichlet(np.full(4, 0.05), 200) for _ in range(3)])
    blocks = rng.standard_normal((30, 3)).repeat(4, axis=1)
    alike = np.abs(np.corrcoef((blocks + 0.5 * rng.standard_normal((30, 12))).T))
    sets = find_sets(chances, alike.__getitem__, coverage, least)
    everyone = [j for found in sets for j in found.members]
    assert len(everyone) == len(set(everyone))
    for members, probability, correlation in sets:
        empty = 1 - chances[:, members]
        assert_allclose(probability, 1 - empty.prod(axis=1).mean())
        assert_allclose(correlation, alike[np.ix_(members, members)].min())
        assert probability >= coverage
        assert correlation >= least
        for j in range(members.size):
            assert 1 - np.delete(empty, j, axis=1).prod(axis=1).mean() < coverage


def twins(rng, n=150):
    """Columns a and b are near copies that carry one signal, and c has another."""
    X = pd.DataFrame(rng.standard_normal((n, 8)), columns=list("abcdefgh"))
    X["b"] = 3 - 10 * X["a"] + 0.05 * rng.standard_normal(n)
    return X, (X["a"] + X["c"] + X["d"]).to_numpy()


FITS = {
    "linear": lambda eta, rng: (sslzoo.SSLRegressor, eta + rng.standard_normal(eta.size)),
    "logistic": lambda eta, rng: (sslzoo.SSLClassifier, 2 * eta > rng.logistic(size=eta.size)),
    "cox": lambda eta, rng: (sslzoo.SSLCox, np.c_[rng.exponential(np.exp(-eta)), 1 + 0 * eta]),
    "group": lambda eta, rng: (sslzoo.SSLGroup, eta + rng.standard_normal(eta.size)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_near_copies_share_a_set(name, rng):
    X, eta = twins(rng)
    estimator, y = FITS[name](eta, rng)
    fit = estimator(unpenalized=["d"], b=30).fit(X, y)
    result = quick_sample(fit, draws=300)
    sets = fit.credible_sets(result).sort_values("size")
    assert [sorted(members) for members in sets["members"]] == [["c"], ["a", "b"]]
    assert list(sets["lead"]) == [members[0] for members in sets["members"]]
    assert_allclose(sets["min_correlation"], [1, -X["a"].corr(X["b"])])
    assert list(fit.credible_sets(result, min_correlation=1)["members"]) == [["c"]]
    assert fit.select(result, 0.05) == ["c"]
    likeliest = fit.top_supports(result, 2)["members"]
    assert sorted(likeliest) == [["a", "c"], ["b", "c"]]

    ax = fit.plot_inclusion(result, sets=sets)
    bars = zip(ax.get_yticklabels(), ax.patches, strict=True)
    colours = {label.get_text(): bar.get_facecolor() for label, bar in bars}
    assert colours["a"] == colours["b"]
    assert len({colours[column] for column in "ace"}) == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The result has draws")
def test_sparse_weighted_and_condensed(rng):
    X, eta = twins(rng)
    weights = rng.integers(1, 4, len(X))
    fit = sslzoo.SSLRegressor(b=30)
    fit.fit(sparse.csr_array(X.to_numpy()[:, ::-1]), eta + rng.standard_normal(len(X)), weights)
    sets = fit.credible_sets(quick_sample(fit, draws=300, keep=[6, 7])).set_index("size")
    assert sorted(sets.loc[2, "members"]) == ["x6", "x7"]
    copies = X.loc[X.index.repeat(weights)]
    assert_allclose(sets.loc[2, "min_correlation"], -copies["a"].corr(copies["b"]))
    with pytest.warns(UserWarning, match="no draws of 'x[67]'"):
        fit.top_supports(quick_sample(fit, draws=300, keep=[0]))


@pytest.mark.slow
def test_groups_are_compared_by_their_canonical_correlation(rng):
    X = rng.standard_normal((150, 8))
    X[:, 2:4] = X[:, :2] + 0.02 * rng.standard_normal((150, 2))
    fit = sslzoo.SSLGroup(groups=list("uuvvwwww"), b=50)
    fit.fit(X, X[:, 0] - X[:, 1] + rng.standard_normal(150))
    (found,) = fit.credible_sets(quick_sample(fit, draws=300)).itertuples()
    assert sorted(found.members) == ["u", "v"]
    centred = X - X.mean(axis=0)
    assert_allclose(found.min_correlation, CanCorr(centred[:, :2], centred[:, 2:4]).cancorr[0])


@pytest.mark.slow
def test_noise_gives_an_empty_table_and_bad_arguments_are_named(rng):
    fit = sslzoo.SSLRegressor().fit(rng.standard_normal((60, 30)), rng.standard_normal(60))
    result = quick_sample(fit)
    sets = fit.credible_sets(result)
    assert sets.empty
    assert list(sets) == ["members", "size", "probability", "min_correlation", "lead"]
    assert fit.plot_inclusion(result, sets=sets).patches
    with pytest.raises(ValueError, match="coverage"):
        fit.credible_sets(result, 95)
    with pytest.raises(ValueError, match="min_correlation"):
        fit.credible_sets(result, min_correlation=-1)
    with pytest.raises(TypeError, match="credible_sets"):
        fit.plot_inclusion(result, sets=fit.top_supports(result))
    with pytest.raises(TypeError, match="only prior draws"):
        fit.select(fit.sample_prior(draws=5))
    with pytest.raises(ValueError, match="'snp'"):
        fit.plot_inclusion(
            result, sets=pd.DataFrame({"members": [["snp"]], "probability": 1, "lead": "snp"})
        )
