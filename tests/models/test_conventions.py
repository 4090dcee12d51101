"""The model functions under NumPyro's own tools."""

import warnings
from functools import partial

import jax
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers
from numpyro.infer import Predictive, init_to_uniform, log_likelihood
from numpyro.infer.util import compute_log_probs
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

from sslzoo import models, ssl_prior

pytestmark = pytest.mark.slow

N = 24
KEY = jax.random.key(0)
_rng = np.random.default_rng(0)
X = np.column_stack([_rng.standard_normal((N, 2)), np.arange(N) % 2])
Y = _rng.standard_normal((N, 3))
y = Y[:, 0]
TIME = _rng.permutation(N) // 2 + 1.0
LABEL = np.arange(N) % 4
EVENT = 1.0 * (np.arange(N) % 3 > 0)
HOLED = np.where(np.eye(N, 3), np.nan, X)

# Each function's arguments that have a row for each observation, and its others.
CALLS = {
    "linear": ({"X": X, "y": y}, {}),
    "glm": ({"X": X, "y": EVENT}, {"family": "poisson"}),
    "group": ({"X": X, "y": y}, {"groups": ["a", "b", "a"]}),
    "additive": ({"X": X, "y": y}, {}),
    "varying": ({"X": X, "y": y, "time": TIME, "subject": LABEL}, {"n_basis": 3}),
    "causal": ({"X": X, "y": y, "treatment": EVENT}, {}),
    "cox": ({"X": X, "time": TIME, "event": EVENT, "strata": LABEL % 2}, {}),
    "multinomial": ({"X": X, "y": LABEL}, {"classes": 4}),
    "multivariate": ({"X": X, "Y": Y}, {}),
    "graphical": ({"Y": Y}, {"max_norm": 1e3}),
    "joint_graphical": ({"Y": Y, "classes": LABEL % 2}, {}),
    "factor": ({"Y": Y}, {"n_components": 2}),
    "bicluster": ({"Y": Y}, {"n_components": 2}),
    "slope": ({"X": HOLED, "y": y}, {"gamma": np.array([1, 0, 0])}),
}
PREDICTING = list(CALLS)[:6]
WEIGHTED = list(CALLS)[:9]


def bound(name, rows=slice(None), **changes):
    by_row, others = CALLS[name]
    arguments = {key: x[rows] for key, x in by_row.items()} | others | changes
    return partial(getattr(models, name), **arguments)


def one_draw(model):
    """Latent and deterministic sites, as ``get_samples`` holds them."""

    def sites():
        started = handlers.substitute(handlers.seed(model, 1), substitute_fn=init_to_uniform)
        return {
            name: site["value"]
            for name, site in handlers.trace(started).get_trace().items()
            if site["type"] != "plate" and not site.get("is_observed")
        }

    return jax.jit(sites)()


def stacked(draw):
    return {name: np.stack([x, x]) for name, x in draw.items()}


def log_density_of_y(model, draw):
    return float(jax.jit(lambda: compute_log_probs(model, (), {}, draw)[0]["y"])())


def test_every_function_is_covered():
    assert set(CALLS) == set(models.__all__)


@pytest.mark.parametrize("name", CALLS)
def test_the_likelihood_is_one_site_with_a_term_for_each_row(name):
    model = bound(name)
    draw = one_draw(model)
    terms = log_likelihood(model, stacked(draw))
    assert {site: x.shape for site, x in terms.items()} == {"y": (2, N)}
    assert_allclose(terms["y"][0].sum(), log_density_of_y(model, draw), rtol=1e-4)


class RecordMean(numpyro.primitives.Messenger):
    """Adds the mean of y as a site."""

    def process_message(self, msg):
        if msg["type"] == "sample" and msg["name"] == "y":
            numpyro.deterministic("mean", msg["fn"].mean)


def predicted(model, draw):
    return Predictive(RecordMean(model), stacked(draw))(KEY)["mean"][0]


@pytest.mark.parametrize("name", PREDICTING)
def test_a_prediction_depends_only_on_the_draws_and_its_own_row(name):
    draw = one_draw(RecordMean(bound(name)))
    mean = draw.pop("mean")
    del draw["beta_base"]
    stale = draw | {"beta_base": np.ones_like(draw["beta"])}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_allclose(predicted(bound(name, slice(3, 8), y=None), stale), mean[3:8], atol=1e-4)
        assert_allclose(predicted(bound(name, [5], y=None), draw), mean[5:6], atol=1e-4)


def test_splines_go_on_straight_and_keep_the_digits_of_a_large_input():
    shift = np.array([1.7e9, 0, 0])
    draw = one_draw(bound("additive", X=X + shift))
    steps = np.array([[x, 0, 0] for x in (0.0, 0.5, 5, 6, 7)])
    far = predicted(bound("additive", X=steps + shift, y=None), draw)
    assert_allclose(
        far, predicted(bound("additive", X=steps, y=None), one_draw(bound("additive"))), atol=1e-4
    )
    assert_allclose(far[3], (far[2] + far[4]) / 2, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "site"), [("linear", "beta"), ("additive", "basis_knots"), ("varying", "time_span")]
)
def test_draws_that_lack_what_new_rows_need_are_warned_of(name, site):
    draw = one_draw(bound(name))
    del draw[site]
    with pytest.warns(UserWarning, match=f"but not '{site}'"):
        predicted(bound(name, slice(9), y=None), draw)


@pytest.mark.parametrize("handler", [handlers.substitute, handlers.condition, handlers.do])
def test_handlers_reach_the_coefficients_by_their_name(handler):
    beta = np.array([0.5, 0.0])
    scoped = handlers.scope(lambda: ssl_prior("beta", 2, theta=0.3), "part")
    assert_allclose(handlers.seed(handler(scoped, {"part/beta": beta}), 0)(), beta)


def test_conditioning_on_the_coefficients_gives_their_own_density():
    model = handlers.condition(lambda: ssl_prior("beta", 1, theta=0.3), {"beta": np.array([0.1])})
    density = 0.3 * stats.laplace.pdf(0.1) + 0.7 * stats.laplace.pdf(0.1, scale=1 / 50)
    assert_allclose(compute_log_probs(model, (), {}, {})[0]["beta"], np.log(density), atol=1e-5)


@pytest.mark.parametrize("name", WEIGHTED)
def test_a_row_of_weight_zero_is_as_if_left_out(name):
    kept = (TIME.max() > TIME) & (np.arange(N) % 5 != 1)
    without = bound(name, kept)
    draw = {
        site: x for site, x in one_draw(without).items() if not site.startswith(("basis", "time"))
    }
    zeroed = bound(name, sample_weight=1.0 * kept)
    assert_allclose(log_density_of_y(zeroed, draw), log_density_of_y(without, draw), rtol=1e-4)
    with pytest.raises(ValueError, match="sample_weight must be finite and not negative"):
        log_density_of_y(bound(name, sample_weight=kept - 0.5), draw)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_keeps_times_and_strata_that_32_bits_would_merge(ties):
    beta = np.array([1.0, -0.5, 0.3])
    model = bound("cox", time=TIME + 1.7e9, strata=LABEL + 10**10, ties=ties, theta=0.3)
    expected = PHReg(TIME, X, EVENT, strata=LABEL, ties=ties).loglike(beta)
    assert_allclose(log_density_of_y(model, {"beta": beta}), expected, rtol=1e-5)


def test_a_row_of_the_cox_model_has_its_share_of_the_likelihood():
    """Three rows of equal risk die, are censored and die. The hazard jumps by 1/3, and then 1."""
    draws = {"beta": np.zeros((1, 3))}
    terms = log_likelihood(models.cox, draws, X[:3], np.arange(3), np.array([1, 0, 1]), theta=0.3)
    assert_allclose(terms["y"][0], [1 - np.log(3) - 1 / 3, -1 / 3, 1 - 4 / 3], rtol=1e-5)


def test_varying_keeps_times_and_subjects_that_32_bits_would_merge():
    draw = one_draw(bound("varying"))
    draw = {site: x for site, x in draw.items() if not site.startswith(("basis", "time"))}
    large = bound("varying", time=TIME + 1.7e9, subject=LABEL + 10**10)
    assert_allclose(log_density_of_y(large, draw), log_density_of_y(bound("varying"), draw), 1e-4)
