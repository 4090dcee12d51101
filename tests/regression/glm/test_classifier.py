import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier

from sslzoo import SSLClassifier
from tests.helpers import correlated, mean_and_error, quick_sample


@pytest.fixture
def data(rng):
    X = correlated(rng, 300, 10)
    return X, rng.random(300) < expit(-1 + 2 * X[:, 0])


@pytest.mark.parametrize("labels", [["no", "yes"], [-1, 7], [0.5, 2.5], pd.Categorical(["a", "b"])])
def test_any_two_labels(data, labels):
    X, y = data
    named = pd.Series(labels).take(y.astype(int)).reset_index(drop=True)
    fit, plain = SSLClassifier().fit(X, named), SSLClassifier().fit(X, y)
    assert_array_equal(fit.predict(X), np.asarray(labels)[plain.predict(X).astype(int)])
    assert_allclose(fit.predict_proba(X)[:, 1], expit(plain.decision_function(X)))


def test_class_weights_must_go_by_class(data):
    with pytest.raises(ValueError, match="class_weight must be"):
        SSLClassifier(class_weight=[1, 2]).fit(*data)


@pytest.mark.parametrize("class_weight", ["balanced", {True: 3.0}])
def test_class_weights_against_scikit_learn(data, class_weight):
    ours = SSLClassifier(unpenalized=range(10), class_weight=class_weight).fit(*data)
    theirs = LogisticRegression(C=1e12, tol=1e-10, class_weight=class_weight).fit(*data)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)


def test_three_classes_go_through_one_vs_rest(rng):
    X = rng.standard_normal((400, 15))
    y = np.array(["a", "b", "c"])[(3 * X[:, :3] + rng.gumbel(size=(400, 3))).argmax(axis=1)]
    assert OneVsRestClassifier(SSLClassifier()).fit(X, y).score(X, y) > 0.75


@pytest.mark.parametrize("p", [3, 500])
def test_separable_classes_give_finite_estimates(rng, p):
    X = rng.standard_normal((60, p))
    fit = SSLClassifier().fit(X, X[:, 1] > 0)
    assert_array_equal(np.flatnonzero(fit.support_), [1])
    assert 2 < fit.coef_[0, 1] < 15
    assert np.isfinite(fit.predict_proba(1e6 * X)).all()


def test_an_unpenalised_column_that_separates_is_reported(rng):
    X = rng.standard_normal((60, 5))
    with pytest.warns(ConvergenceWarning, match="separate the outcomes"):
        fit = SSLClassifier(unpenalized=[1]).fit(X, X[:, 1] > 0)
    assert np.isfinite(fit.coef_).all()
    assert not fit.converged_


def test_bad_labels_are_explained(data):
    X, y = data
    with pytest.raises(ValueError, match="only one class, 'a'"):
        SSLClassifier().fit(X, ["a"] * 300)
    with pytest.raises(ValueError, match="only one class"):
        SSLClassifier().fit(X, y, sample_weight=y)
    with pytest.raises(ValueError, match="missing label at position 299"):
        SSLClassifier().fit(X, [*np.where(y, "a", "b")[1:].tolist(), None])
    with pytest.raises(ValueError, match="class_weight names 'c'"):
        SSLClassifier(class_weight={"c": 2}).fit(X, y)


@pytest.mark.slow
def test_gibbs_matches_quadrature_when_the_classes_are_separable(rng):
    x = rng.standard_normal(15)
    fit = SSLClassifier(lambda0=15.0, lambda1=1.0, theta=0.02, standardize=False)
    fit.fit(x[:, None], x > 0)
    beta, intercept = np.meshgrid(np.linspace(-5, 25, 3001), np.linspace(-15, 15, 301))
    mass = expit(np.sign(x) * (intercept[..., None] + beta[..., None] * x)).prod(axis=-1)
    mass *= 0.02 * np.exp(-np.abs(beta)) + 0.98 * 15 * np.exp(-15 * np.abs(beta))
    group = quick_sample(fit, draws=10_000, warmup=200).posterior
    for draws, grid in ((group["beta"][..., 0], beta), (group["intercept"], intercept)):
        for power in (1, 2):
            mean, error = mean_and_error(draws**power)
            assert abs(mean - np.average(grid**power, weights=mass)) < 4 * error
