"""The posterior of adaptive Bayesian SLOPE, with the model of X held at its estimate."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import stats

from sslzoo.core.draws import Draws, Labels, Variable, Variables
from sslzoo.core.prior.hyperpriors import Hyperprior, Hyperpriors, draw_hyperparameters, share_prior
from sslzoo.core.sampling.chains import ChainMaker
from sslzoo.core.sampling.posterior import Model, Posterior, mean_of
from sslzoo.core.sampling.starts import dispersed_coefficients, dispersed_scale
from sslzoo.hints import Dataset
from sslzoo.numerics.compiled import Floats
from sslzoo.slope.gibbs import SlopeGibbs
from sslzoo.slope.prior import slab_given_costs, sorted_l1_draws, spike_costs
from sslzoo.slope.state import SlopeState


@dataclass(frozen=True, eq=False)
class SlopePosterior(Posterior):
    """SLOPE's posterior. It has no spike rate to choose, since `fdr` sets its rates."""

    state: SlopeState
    family: str

    def rates(self) -> tuple[float, float]:
        return self.state.rates()

    def labels(self) -> Labels:
        return Labels({"feature": self.state.schema.encoded_names}, self.family)

    def start(self, rng: Generator | None) -> Draws:
        mode, prior = self.state.mode, self.state.prior
        if prior.sigma is None and mode.sigma < 1e-6:
            raise ValueError(
                "The selected columns fit y exactly, so σ has no posterior. Give sigma."
            )
        start = mode._replace(
            gamma=1.0 * (mode.gamma > 0.5), ratio=prior.ratio or min(mode.ratio, 0.9)
        )
        if rng is not None:
            beta = dispersed_coefficients(mode.beta, self.rates()[0], rng)
            sigma = prior.sigma or float(dispersed_scale(mode.sigma, rng, 0.5))
            start = start._replace(beta=beta, gamma=1.0 * (beta != 0), sigma=sigma)
        sites = {name: np.asarray(x, dtype=float) for name, x in start._asdict().items()}
        return sites | {"imputed": self.state.gaps.filled[np.isnan(self.state.problem.X)]}

    def gibbs(self, warmup: int) -> ChainMaker:
        return partial(SlopeGibbs, self.state.problem, self.state.gaps, self.state.prior)

    def model(self) -> Model:
        from sslzoo.slope.model import slope

        state = self.state
        fixed = {
            key: x and np.float64(x) for key, x in state.prior._asdict().items() if key != "rates"
        }
        arguments = fixed | state.problem._asdict() | {"fdr": state.fdr, "flat_scale": np.inf}
        if state.covariates is not None and state.gaps.rows.size:
            arguments["x_mean"], arguments["x_precision"] = state.covariates
        arguments["missing"] = np.array(np.isnan(state.problem.X).nonzero())
        return Model(slope, arguments, indicators="gamma")

    def hyperpriors(self) -> Hyperpriors:
        prior = self.state.prior
        found = {
            "theta": share_prior(prior.a, prior.b),
            "ratio": share_prior(1.0, 1.0),
            "sigma": Hyperprior(stats.halfcauchy()),
        }
        return {name: x for name, x in found.items() if prior._asdict()[name] is None}

    def prior_draws(self, count: int, rng: Generator) -> Draws:
        draws = draw_hyperparameters(self.hyperpriors(), self.start(None), count, rng)
        theta, ratio, sigma = (draws[name][..., None] for name in ("theta", "ratio", "sigma"))
        slab = rng.random(draws["beta"].shape) < theta
        beta = sigma * sorted_l1_draws(self.state.prior.rates, count, rng)
        return draws | {"gamma": 1.0 * slab, "beta": beta / np.where(slab, ratio, 1.0)}

    def _scalars(self, draws: Draws) -> Draws:
        """The scalar sites, with fixed ones repeated."""
        sites = self.state.mode._asdict() | draws
        names = ("intercept", "sigma", "theta", "ratio")
        return {name: np.broadcast_to(sites[name], draws["beta"].shape[:2]) for name in names}

    def variables(self, draws: Draws) -> Variables:
        state = self.state
        beta = draws["beta"]
        scalars = self._scalars(draws)
        intercept, sigma, theta, ratio = scalars.values()
        inclusion = np.empty(beta.shape)
        for at in np.ndindex(sigma.shape):
            weights = np.where(draws["gamma"][at], ratio[at], 1.0)
            costs = spike_costs(beta[at], weights, float(ratio[at]), state.prior.rates / sigma[at])
            inclusion[at] = slab_given_costs(costs, float(theta[at]), float(ratio[at]))
        coef, scalars["intercept"] = state.to_user(beta, intercept)
        scalars["sigma"] = state.unit * sigma
        fixed = state.prior._asdict() | {"intercept": not state.problem.fit_intercept}
        return {
            "beta": Variable(("feature",), coef),
            **{name: Variable((), np.array(x)) for name, x in scalars.items() if not fixed[name]},
            "inclusion": Variable(("feature",), state.scale.scatter(inclusion)),
        }

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        return {"feature": mean_of(group, "inclusion")}

    def observed(self) -> Variables:
        state = self.state
        return {"y": Variable(("observation",), state.shift + state.unit * state.problem.y)}

    def _fitted(self, draws: Draws) -> tuple[Floats, Floats]:
        """The mean and sd of each training response, with its row's gaps integrated out."""
        state = self.state
        scalars = self._scalars(draws)
        mean = scalars["intercept"][..., None] + draws["beta"] @ state.gaps.filled.T
        sd = np.sqrt(scalars["sigma"][..., None] ** 2 + state.gaps.variance(draws["beta"]))
        return state.shift + state.unit * mean, state.unit * sd

    def log_likelihood(self, draws: Draws) -> Floats:
        mean, sd = self._fitted(draws)
        misfit = np.square((self.observed()["y"].values - mean) / sd)
        return -0.5 * misfit - np.log(math.sqrt(2 * math.pi) * sd)

    def replicate(self, draws: Draws, rng: Generator) -> Floats:
        return rng.normal(*self._fitted(draws))
