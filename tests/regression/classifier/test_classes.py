"""Ordered grades, and three or more classes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.special import expit, softmax
from sklearn.metrics import get_scorer
from statsmodels.miscmodels.ordinal_model import OrderedModel

from sslzoo import SSLAdditive, SSLClassifier, SSLGeneralizedLinear, SSLGroup, load
from sslzoo.numerics.columns import correlate, joined, residual_of, span
from sslzoo.regression.likelihoods.approximation import local_gram, local_problem
from sslzoo.regression.likelihoods.dispatch import expand
from tests.helpers import quick_sample

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRADES = ["none", "mild", "bad", "worst"]


def graded(rng, n=300, p=4):
    X = rng.standard_normal((n, p))
    return X, np.digitize(1.5 * X[:, 0] - X[:, 2] + rng.logistic(size=n), [-1.5, 0, 2])


def classed(rng, n=300, p=5):
    X = rng.standard_normal((n, p))
    return X, (2 * X[:, :3] * [1, 1, 0] + rng.gumbel(size=(n, 3))).argmax(axis=1)


def test_unpenalised_grades_are_statsmodels_ordered_logit(rng):
    X, y = graded(rng, 3000)
    fit = SSLClassifier(ordered=True, unpenalized=range(4)).fit(X, y)
    model = OrderedModel(y, X, distr="logit")
    theirs = model.fit(method="bfgs", disp=0, gtol=1e-8)
    assert_allclose(fit.coef_[0], theirs.params[:4], atol=2e-3)
    assert_allclose(
        fit.cutpoints_, model.transform_threshold_params(theirs.params)[1:-1], atol=2e-3
    )
    assert_allclose(fit.predict_proba(X), theirs.predict(X), atol=1e-3)
    shares = SSLGeneralizedLinear(family="ordinal", unpenalized=range(4)).fit(X, y).score(X, y)
    assert_allclose(shares, theirs.prsquared, atol=1e-5)


def test_the_order_is_the_categorys_and_text_has_none(rng):
    X, y = graded(rng)
    named = pd.Categorical.from_codes(y, [*GRADES, "unused"], ordered=True)
    fit, by_number = (SSLClassifier(ordered=True).fit(X, x) for x in (pd.Series(named), y))
    assert list(fit.classes_) == GRADES
    assert_array_equal(fit.coef_, by_number.coef_)
    assert_allclose(SSLClassifier(ordered=True).fit(X, -y).coef_, -fit.coef_, atol=1e-4)
    with pytest.warns(UserWarning, match="alphabetical order"):
        get_scorer("neg_log_loss")(fit, X, named)
    assert get_scorer("neg_log_loss")(by_number, X, y) > -np.log(4)
    assert get_scorer("accuracy")(fit, X, named) == by_number.score(X, y)
    for text in (np.asarray(named), named.as_unordered()):
        with pytest.raises(ValueError, match="text with no order: 'bad'"):
            SSLClassifier(ordered=True).fit(X, text)
    with pytest.raises(ValueError, match="continuous"):
        SSLClassifier(ordered=True).fit(X, X[:, 0])


def test_bands_and_halves_are_grades_too(rng, tmp_path):
    X, y = graded(rng)
    expected = SSLClassifier(ordered=True).fit(X, y).score(X, y)
    for grades in (y / 2, pd.cut(y, [-1, 0, 1, 2, 3])):
        SSLClassifier(ordered=True).fit(X, grades).save(tmp_path / "fit")
        assert load(tmp_path / "fit").score(X, grades) == expected


def test_the_posteriors_cut_points_give_its_probabilities(rng):
    X, y = graded(rng)
    fit = SSLClassifier(ordered=True).fit(X + 5, y)
    result = quick_sample(fit, log_likelihood=True, draws=200)
    cuts, beta = (result.posterior[name].values for name in ("cutpoints", "beta"))
    assert list(result.posterior["cut"].values) == ["0|1", "1|2", "2|3"]
    below = expit(cuts[..., None, :] - (beta @ (X + 5).T)[..., None])
    chances = np.diff(below, prepend=0, append=1)
    assert_allclose(fit.predict_proba(X + 5, result), chances.mean(axis=(0, 1)), atol=1e-10)
    assert_allclose(result.log_likelihood["y"], np.log(chances[..., np.arange(300), y]), atol=1e-8)
    new = fit.sample_predictive(result, X + 5, random_state=0).values
    assert_allclose(np.bincount(new.ravel()) / new.size, chances.mean(axis=(0, 1, 2)), atol=0.01)


def test_two_grades_are_logistic_regression(rng):
    X, y = graded(rng)
    fit, plain = (SSLClassifier(ordered=x).fit(X, y > 1) for x in (True, False))
    assert_allclose(fit.coef_, plain.coef_, atol=1e-4)
    assert_allclose(fit.cutpoints_, -plain.intercept_, atol=1e-4)


@pytest.mark.parametrize("kind", [SSLGroup, SSLAdditive])
def test_groups_and_curves_take_grades(kind, rng):
    X, y = graded(rng)
    fit = kind(family="ordinal").fit(X, pd.Categorical.from_codes(y, GRADES, ordered=True))
    assert fit.support_[[0, 2]].all()
    assert_array_equal(fit.predict(X), np.array(GRADES)[fit.predict_proba(X).argmax(axis=1)])
    assert not hasattr(kind(), "predict_proba")


@pytest.mark.parametrize("fit", [SSLClassifier(ordered=True), SSLAdditive(family="ordinal")])
def test_odds_that_are_far_from_proportional_are_named(fit, rng):
    X = rng.uniform(-1.7, 1.7, (1500, 3))
    top = rng.logistic(size=1500) < 2 * X[:, 1] - 1
    with pytest.warns(UserWarning, match="not proportional: the effect of 'x1'"):
        fit.fit(X, np.where(top, 2, rng.random(1500) < expit(-X[:, 1])))


def test_grades_take_clusters_and_cross_validation(rng):
    X, site = rng.standard_normal((400, 3)), np.arange(400) % 20
    effects = 1.5 * rng.standard_normal(20)
    y = np.digitize(X[:, 0] + effects[site] + rng.logistic(size=400), [-1.5, 0, 2])
    fit = SSLClassifier(ordered=True, random_effects=[3], tune="cv", cv=2).fit(np.c_[X, site], y)
    assert_allclose(fit.random_sd_["x3"], effects.std(ddof=1), rtol=0.3)
    assert fit.coef_[0, 0] > 0
    assert fit.tuning_.criterion == "held-out deviance"


def test_unpenalised_classes_are_statsmodels_multinomial_logit(rng):
    X, y = classed(rng)
    fit = SSLClassifier(unpenalized=range(5)).fit(X, y)
    theirs = sm.MNLogit(y, sm.add_constant(X)).fit(disp=0)
    whole = np.c_[fit.intercept_, fit.coef_]
    assert_allclose(whole[1:] - whole[0], theirs.params.T, atol=1e-5)
    assert_allclose(whole.sum(axis=0), 0, atol=1e-10)
    assert_allclose(fit.predict_proba(X), theirs.predict(), atol=1e-6)


def test_nothing_depends_on_the_names_of_the_classes(rng):
    X, y = classed(rng)
    fit, other = SSLClassifier().fit(X, y), SSLClassifier().fit(X, np.array(list("cab"))[y])
    assert_array_equal(other.coef_[[2, 0, 1]], fit.coef_)
    first, second = (quick_sample(x).posterior for x in (fit, other))
    assert_array_equal(second["beta"].sel({"class": list("cab")}), first["beta"])


def test_a_column_is_in_for_all_classes_or_none(rng):
    X, y = classed(rng)
    fit = SSLClassifier().fit(X, y)
    assert_array_equal(fit.coef_ != 0, np.tile(fit.support_, (3, 1)))
    result = quick_sample(fit, draws=100)
    group = result.posterior
    assert group["inclusion"].dims == ("chain", "draw", "feature")
    eta = group["intercept"].values[..., None] + group["beta"].values @ X.T
    assert_allclose(fit.predict_proba(X, result), softmax(eta, axis=2).mean(axis=(0, 1)).T)
    table = fit.summary(result)
    assert_allclose(table.loc[("x1", 2), "mean"], group["beta"][..., 2, 1].mean())
    assert_allclose(table.loc["x4", "inclusion"], group["inclusion"][..., 4].mean())
    assert sorted(fit.credible_sets(result)["lead"])[:2] == ["x0", "x1"]


def test_weights_sparse_tables_and_cross_validation(rng):
    X, y = classed(rng)
    counts = rng.integers(0, 3, 300)
    copies = rng.permutation(np.arange(300).repeat(counts))
    copied = SSLClassifier().fit(X[copies], y[copies])
    weighted = SSLClassifier().fit(csr_array(X), np.where(counts, y, 7), counts)
    assert_allclose(weighted.predict_proba(csr_array(X)), copied.predict_proba(X), atol=1e-5)
    assert SSLClassifier(tune="cv", cv=3, class_weight="balanced").fit(X, y).support_[:2].all()


@pytest.mark.parametrize("ordered", [False, True])
def test_separated_classes_give_finite_results(ordered, rng):
    X = rng.standard_normal((60, 3))
    y = np.digitize(X[:, 0], [-0.5, 0.5])
    fit = SSLClassifier(ordered=ordered).fit(X, y)
    assert fit.score(X, y) > 0.9
    assert np.abs(quick_sample(fit).posterior["beta"]).max() < 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random_effects": [4]}, "random_effects is for two classes or ordered grades"),
        ({"theta_groups": list("aabbb")}, "theta_groups is for two classes"),
        ({"ordered": True, "fit_intercept": False}, "need fit_intercept=True"),
    ],
)
def test_what_cannot_work_is_refused(options, message, rng):
    X, y = classed(rng)
    with pytest.raises(ValueError, match=message):
        SSLClassifier(**options).fit(np.c_[X[:, :4], np.arange(300) % 9], y)


@pytest.mark.parametrize("p", [2, 14])
@given(seed=st.integers(0, 2**32 - 1))
def test_the_columns_of_many_classes_are_a_kronecker_product(p, seed):
    rng = np.random.default_rng(seed)
    fit = SSLClassifier(lambda0=[50], lambda1=50).fit(rng.random((8, p)), np.arange(8) % 4)
    regression = fit._state.response.regression()
    rows, columns, flat = regression
    whole, beta, eta = columns.spread(columns.base), rng.normal(size=3 * p), rng.normal(size=32)
    assert_allclose(residual_of(columns, eta, beta), eta - beta @ whole, atol=1e-12)
    correlate(joined(span(columns, 3, 6), np.arange(3), flat), eta, products := np.empty(6))
    assert_allclose(products, np.r_[whole[3:6], flat] @ eta, atol=1e-12)

    chances, at = softmax(eta.reshape(4, 8), axis=0).ravel(), expand(rows, eta, np.ones(1))
    hessian = np.diag(chances) - np.outer(chances, chances) * np.tile(np.eye(8), (4, 4))
    assert_allclose(at.value, rows.y @ np.log(chances))
    assert_allclose(at.score, rows.y - chances, atol=1e-12)
    every = np.r_[whole, flat]
    gram, pull = every @ hessian @ every.T, every @ (hessian @ eta + rows.y - chances)
    assert_allclose(local_gram(regression, at, np.arange(3 * p))[1], gram, atol=1e-9)
    # The least-squares form has the flat terms profiled out.
    problem, _ = local_problem(regression, eta, np.ones(1))
    rest = np.c_[np.eye(3 * p), -gram[:-3, -3:] @ np.linalg.inv(gram[-3:, -3:])]
    assert_allclose(problem.columns @ problem.columns.T, rest @ gram[:, :-3], atol=1e-7)
    assert_allclose(problem.columns @ problem.y, rest @ pull, atol=1e-6)
