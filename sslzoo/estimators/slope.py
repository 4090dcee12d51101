"""Adaptive Bayesian SLOPE: selection at a target false discovery rate, with missing covariates."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from sklearn.utils.validation import check_is_fitted

from sslzoo.core.chains import Chain, Draws, Variable
from sslzoo.estimators.base import disperse
from sslzoo.estimators.regression import scattered
from sslzoo.estimators.scoring import ScoredByR2
from sslzoo.estimators.slope_mode import SlopeMode
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.slope.gaps import Gaps, find_gaps, shrunk_covariates
from sslzoo.slope.gibbs import SlopeGibbs
from sslzoo.slope.prior import slab_given_costs, spike_costs


@dataclass(kw_only=True, repr=False, eq=False)
class SSLSlope(ScoredByR2, SlopeMode):
    """Linear regression that aims at a false discovery rate, and models NaN in X.

    After standardising X and y::

        y_i ~ Normal(intercept + x_iᵀβ, σ),   x_i ~ Normal(μ, Σ)
        p(β | γ, c, σ) ∝ c^Σγ σ^−p exp(−√n Σ_k λ_k |wβ|_(k) / σ),   w_j = c if γ_j = 1, else 1
        γ_j ~ Bernoulli(θ),   θ ~ Beta(a, b),   c ~ Uniform(0, 1),   σ ~ HalfCauchy(1)

    λ_k = Φ⁻¹(1 − k · fdr / 2p), and (k) marks the k-th largest. Cells must be missing at random.
    `sample` holds μ and Σ at their estimates, and takes no `lambda0`.

    Parameters
    ----------
    fdr : float, default=0.1
        The target false discovery rate.
    solver : {"slobe", "saem"}, default="slobe"
        The deterministic version, which selects the nonzeros of β. Or stochastic approximation EM,
        which selects the columns that are in the slab in most rounds, and so fewer.
    ratio : float, optional
        A fixed c, at most 1. With 1 and a known `sigma` the fit is plain SLOPE.
    theta : float, optional
        A fixed mixing weight. By default it is learned.
    a, b : float, default=1 and the number of columns
        The Beta prior of θ.
    sigma : float, optional
        A known noise standard deviation, in the units of y.
    fit_intercept : bool, default=True
        Fit an intercept, with a flat prior. Without it nothing is centred.
    max_iter : int, default=1000
        The most rounds.
    tol : float, optional
        Convergence is a round that moves nothing by this many standard errors: by default 1e-6, or
        0.01 for SAEM.
    random_state, n_jobs
        For SAEM and `sample`.

    Attributes
    ----------
    coef_, intercept_, sigma_, theta_, ratio_
        The estimates, in the units of the data.
    support_ : ndarray of bool
        The selected columns: the nonzeros of `coef_`.
    slab_probability_ : ndarray of shape (n_features,)
        The mean of each γ_j. A column that is selected but mostly in the spike is shrunk.
    lambda0_, lambda1_ : float
        The mean rate of the spike and of the slab, on the standardised scale.
    log_posterior_ : float
        The log density of y, β and γ given the observed X, up to a constant.
    path_ : sklearn.utils.Bunch
        ``coef``, ``sigma``, ``theta`` and ``ratio`` by round.
    n_iter_, converged_
        As in `SSLRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 30))
    >>> y = 2 * X[:, 3] - X[:, 7] + rng.standard_normal(100)
    >>> X[rng.random(X.shape) < 0.1] = np.nan
    >>> np.flatnonzero(SSLSlope(fdr=0.05).fit(X, y).support_)
    array([3, 7])
    """

    _indicators: ClassVar[str] = "gamma"
    _sweeps: ClassVar[int] = 3

    def _new_gaps(self, values: Floats) -> Gaps:
        rows, covariates = self._scale.standardize(values), self._covariates
        if covariates is None and np.isnan(rows).any():  # wide and complete training data
            covariates = shrunk_covariates(self._problem.X)
        return find_gaps(rows, covariates)

    def _filled(self, values: Floats) -> Floats:
        scale = self._scale
        means = scale.center + scale.scale * scale.scatter(self._new_gaps(values).filled)
        return np.where(np.isnan(values), means, values)

    def impute(self, X: Any) -> Any:
        """X with each NaN replaced by its mean given the rest of its row. No response is used.

        A pandas DataFrame keeps its index and columns, except that categories come out encoded.
        Anything else gives an array, with the columns in the order of the fit.
        """
        table = self._read_new(X)
        filled = self._filled(table.values)
        if table.pandas_index is None:
            return filled
        import pandas as pd

        frame = pd.DataFrame(filled, table.pandas_index, self._labels or X.columns)
        return frame if self._schema.dummies else frame[X.columns]

    def predict(self, X: Any, posterior: Any = None) -> Floats:
        """The expected response, with NaN imputed: at the estimate, or over a posterior."""
        filled = self._filled(self._read_new(X).values)
        if posterior is None:
            return filled @ self.coef_ + self.intercept_
        means = self._draws_of(posterior).mean(("chain", "draw"))
        return filled @ means["beta"].values + float(means.get("intercept", 0.0))

    def sample_predictive(self, posterior: Any, X: Any, *, random_state: Any = None) -> Any:
        """Draw a new response for each row of X under each draw. Missing cells widen them.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation).
        """
        from sslzoo.core.handover import dataset

        values, group = self._read_new(X).values, self._draws_of(posterior)
        beta, scale = group["beta"].values, self._scale
        intercept, sigma = (
            np.asarray(group.get(name, fixed))[..., None]
            for name, fixed in (("intercept", 0.0), ("sigma", self.sigma_))
        )
        extra = self._new_gaps(values).variance((beta * scale.scale)[..., scale.kept])
        rng = np.random.default_rng(self._seed(random_state))
        y = rng.normal(intercept + beta @ self._filled(values).T, np.sqrt(sigma**2 + extra))
        return dataset({"y": Variable(("observation",), y)}, {})["y"]

    def summary(self, posterior: Any = None) -> Any:
        """A DataFrame with one row for each column of X, as from `SSLRegressor.summary`."""
        from sslzoo.report.summary import coefficient_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        return coefficient_table(self._names, self.coef_, self.support_, group)

    def plot_path(self, ax: Any = None) -> Any:
        """Plot the estimates against the round, since there is no ladder, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        from sslzoo.report.plots import plot_path

        check_is_fitted(self)
        ax = plot_path(np.arange(1.0, len(self.path_.coef) + 1), *self._path(), ax)
        ax.set_xlabel("round")
        return ax

    def _path(self) -> tuple[Floats, list[Hashable], str]:
        return (
            self.path_.coef * self._scale.scale / self._unit,
            self._names,
            "standardised coefficient",
        )

    def _inclusion_bars(self, group: Any) -> tuple[Floats, Bools, Sequence[Hashable]]:
        return group["inclusion"].values.mean(axis=(0, 1)), self.support_, self._names

    def _rates(self) -> tuple[float, float]:
        return self.lambda0_, self.lambda1_

    def _sampler(self, method: str, lambda0: float, *settings: Any) -> Any:
        if lambda0 != self.lambda0_:
            raise ValueError("SSLSlope takes no lambda0, since fdr sets its rates.")
        if self._prior.sigma is None and self._mode.sigma < 1e-6:
            raise ValueError(
                "The selected columns fit y exactly, so σ has no posterior. Give sigma."
            )
        return super()._sampler(method, lambda0, *settings)

    def _start(self, rng: Generator | None) -> Draws:
        mode, prior = self._mode, self._prior
        start = mode._asdict() | {
            "gamma": 1.0 * (mode.gamma > 0.5),
            "ratio": prior.ratio or min(mode.ratio, 0.9),
        }
        if rng is not None:
            start["beta"] = scattered(mode.beta, self.lambda0_, rng)
            start["gamma"] = 1.0 * (start["beta"] != 0)
            start["sigma"] = prior.sigma or disperse(mode.sigma, rng, 0.5)
        start["imputed"] = self._gaps.filled[np.isnan(self._problem.X)]
        return {name: np.asarray(x, dtype=float) for name, x in start.items()}

    def _gibbs(self, lambda0: float, warmup: int) -> Callable[[Draws, Generator], Chain]:
        return partial(SlopeGibbs, self._problem, self._gaps, self._prior)

    def _model(self, lambda0: float) -> tuple[Callable[..., None], dict[str, Any]]:
        from sslzoo.models import slope

        fixed = {k: x and np.float64(x) for k, x in self._prior._asdict().items() if k != "rates"}
        arguments = fixed | self._problem._asdict() | {"fdr": self._fdr, "flat_scale": np.inf}
        if self._covariates is not None:
            arguments["x_mean"], arguments["x_precision"] = self._covariates
        return slope, arguments | {"missing": np.array(np.isnan(self._problem.X).nonzero())}

    def _scalars(self, draws: Draws) -> Draws:
        """The scalar sites, with fixed ones repeated."""
        lead, mode = draws["beta"].shape[:2], self._mode._asdict()
        names = ("intercept", "sigma", "theta", "ratio")
        return {name: np.broadcast_to((mode | draws)[name], lead) for name in names}

    def _variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        beta, scalars = draws["beta"], self._scalars(draws)
        inclusion, (_, sigma, theta, ratio) = np.empty(beta.shape), scalars.values()
        for at in np.ndindex(sigma.shape):
            c, weights = float(ratio[at]), np.where(draws["gamma"][at], ratio[at], 1.0)
            costs = spike_costs(beta[at], weights, c, self._prior.rates / sigma[at])
            inclusion[at] = slab_given_costs(costs, float(theta[at]), c)
        coef, scalars["intercept"] = self._to_user(beta, scalars["intercept"])
        scalars["sigma"] = self._unit * sigma
        fixed = self._prior._asdict() | {"intercept": not self._problem.fit_intercept}
        return {
            "beta": Variable(("feature",), coef),
            **{name: Variable((), np.array(x)) for name, x in scalars.items() if not fixed[name]},
            "inclusion": Variable(("feature",), self._scale.scatter(inclusion)),
        }

    def _fitted(self, draws: Draws) -> tuple[Floats, Floats]:
        """The mean and sd of each training response, with its row's gaps integrated out."""
        scalars, beta = self._scalars(draws), draws["beta"]
        mean = scalars["intercept"][..., None] + beta @ self._gaps.filled.T
        sd = np.sqrt(scalars["sigma"][..., None] ** 2 + self._gaps.variance(beta))
        return self._shift + self._unit * mean, self._unit * sd

    def _observed(self) -> dict[str, Variable]:
        return {"y": Variable(("observation",), self._shift + self._unit * self._problem.y)}

    def _log_likelihood(self, draws: Draws) -> dict[str, Variable]:
        mean, sd = self._fitted(draws)
        misfit = np.square((self._observed()["y"].values - mean) / sd)
        return {
            "y": Variable(("observation",), -0.5 * misfit - np.log(math.sqrt(2 * math.pi) * sd))
        }

    def _replicate(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        return {"y": Variable(("observation",), rng.normal(*self._fitted(draws)))}
