"""What a model tells the contract tests about itself."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Data:
    X: np.ndarray
    y: np.ndarray | None
    active: np.ndarray  # the true support
    rows: dict = field(default_factory=dict)  # further arguments of fit and predict, by row

    def take(self, index):
        rows = {name: values[index] for name, values in self.rows.items()}
        return replace(
            self, X=self.X[index], y=None if self.y is None else self.y[index], rows=rows
        )


def predictions(fit, data):
    return getattr(fit, "decision_function", fit.predict)(data.X, **data.rows)


@dataclass(frozen=True)
class Entry:
    name: str
    # (number of columns, **options) -> an unfitted estimator
    make: Callable
    # (rng, n, p, strength) -> Data, where strength 0 is pure noise and 1 is a clear signal
    simulate: Callable
    # Data -> (our coefficients with equal spike and slab, those of an outside convex solver)
    convex: Callable | None
    # name -> a function that corrupts one conditional of a Gibbs chain
    faults: dict
    # Options for the joint-distribution test, under which the prior can be simulated.
    proper: dict
    # (fit, y simulated by the NumPyro model) -> None; makes it the fit's response
    observe: Callable
    # (fit, the model's sites, rng) -> y, for a model function that cannot simulate its response
    respond: Callable | None = None
    # Whether shifting and rescaling y should change nothing.
    gaussian: bool = False
    # Whether predictions are defined only up to a constant.
    relative: bool = False
    # Whether shifting a column should change nothing.
    shift_invariant: bool = True
    # The model's sites that have the spike-and-slab prior.
    sparse: tuple = ("beta",)
    # (fit, a site's mode) -> the flat positions of each set of its entries that is selected as one
    units: Callable = lambda fit, mode: np.arange(mode.size)[:, None]
    # Sites whose mode is taken on their own scale, though they are constrained.
    natural: tuple = ()
    # fit -> arguments of the model under which the fit is a mode, where the posterior's differ
    mode_arguments: Callable = lambda fit: {}
    # A variational fit is no mode, has no convex limit and scores only its own rows.
    variational: bool = False
    # SLOPE has no ladder, takes NaN, and has ties at its mode, which its own tests check.
    sorted_rates: bool = False
    # Whether the likelihood has corners, at which a mode has no gradient.
    corners: bool = False
    # (fit, Data) -> a result for each row
    scores: Callable = predictions
    # fit -> what it selects, in the order of Data.active and of its summary
    selection: Callable = lambda fit: fit.support_
    # fit -> what it selects that its prior did not already expect
    discoveries: Callable = lambda fit: fit.support_
    # (fit, result, Data) -> new rows, with the dimensions (chain, draw, observation, ...)
    predictive: Callable = lambda fit, result, new: fit.sample_predictive(result, new.X, **new.rows)
    # (fit, the model's arguments, count) -> the sites and y, for a prior that NumPyro cannot draw
    prior_draws: Callable | None = None
    # The columns in the test of a clear signal, and in the test of noise.
    widths: tuple = (60, 200)
    # False selections allowed beside a clear signal, where the prior expects a fraction of one.
    false_alarms: int = 0
    # fit -> None; removes flat priors that no option can
    make_proper: Callable = lambda fit: None
    # scikit-learn check -> why it cannot pass
    expected_failures: dict = field(default_factory=dict)

    def fit(self, data, **options):
        return self.make(data.X.shape[1], **options).fit(data.X, data.y, **data.rows)


def restate(fit, **changes):
    """Change fields of the fit's state."""
    fit._state = replace(fit._state, **changes)


def change_response(fit, observed=None, **changes):
    """Change fields of a regression's response, and of its observed rows."""
    response = fit._state.response
    rows = response.observed._replace(**observed or {})
    restate(fit, response=replace(response, observed=rows, **changes))


def three_signals(p, strength):
    beta = np.zeros(p)
    beta[[0, 2, 3]] = strength * np.array([1.0, -0.8, 0.9])
    return beta


def wrong_theta_prior(chain):
    chain.prior = chain.prior._replace(a=chain.prior.a + 6)


def wrong_slab_rate(chain):
    slab = chain.prior.slab
    narrow = slab._replace(scale=slab.scale / 10)
    chain.prior = chain.prior._replace(lambda1=4 * chain.prior.lambda1, slab=narrow)
