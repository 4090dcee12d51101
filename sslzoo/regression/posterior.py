"""The posterior of any regression, put together from its three parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import ClassVar, Generic

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws, Labels, Variable, Variables
from sslzoo.core.prior.hyperpriors import Hyperpriors, draw_hyperparameters
from sslzoo.core.sampling.chains import ChainMaker
from sslzoo.core.sampling.posterior import WITH_HMC, Model, Posterior, mean_of
from sslzoo.core.sampling.starts import coarse, dispersed_scale, dispersed_share
from sslzoo.core.search.tuning import Folds, Search
from sslzoo.hints import Dataset, Names
from sslzoo.numerics import interpreted
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.parts.engines import chain_maker, mode_finder
from sslzoo.regression.parts.responses import Forecast
from sslzoo.regression.predict import parameter_draws
from sslzoo.regression.search.results import RegressionMode
from sslzoo.regression.state import B, R, RegressionState, S

_ROUGHLY = Search(None, "last", Folds(None), 1e-2, 100, None)


def flat_draws(draws: Draws) -> Floats:
    """The flat terms, which Gibbs returns as one array and NUTS as the model's own sites."""
    if "flat" in draws:
        return draws["flat"]
    none = draws["beta"][..., :0]
    intercept = draws["intercept"][..., None] if "intercept" in draws else none
    tau = draws["tau"][..., None] if "tau" in draws else none
    return np.concatenate([intercept, draws.get("alpha", none), tau], axis=-1)


@dataclass(frozen=True, eq=False)
class RegressionPosterior(Posterior, Generic[B, R, S]):
    """`name` is that of the model's folder and NumPyro function. It is imported only if sampled."""

    methods: ClassVar[Mapping[str, int]] = WITH_HMC

    state: RegressionState[B, R, S]
    lambda0: float | None
    name: str
    family: str

    @cached_property
    def selection(self) -> S:
        """The fit's, at the rates of this posterior."""
        top = self.state.top
        return self.state.selection.at(top, self.lambda0 or top.lambda0)

    def rates(self) -> tuple[float, float]:
        return self.selection.prior.lambda0, self.selection.prior.lambda1

    def labels(self) -> Labels:
        basis = self.state.basis
        coords = {basis.axes[1]: basis.term_names(), basis.axes[0]: basis.names()}
        if (theta_labels := self.state.selection.theta_labels) is not None:
            coords["theta_group"] = list(theta_labels)
        return Labels(coords, self.family, basis.layout(), basis.axes[0])

    def row_labels(self) -> Mapping[str, Names]:
        return {"observation": self.state.kept.tolist()}

    def start(self, rng: Generator | None) -> Draws:
        point = top = self.state.top
        if obstacle := self.state.response.obstacle(self.selection, top):
            raise ValueError(obstacle)
        prior = self.selection.prior
        if rng is not None:
            point = point._replace(beta=self.selection.dispersed(top, rng))
            if prior.learn_theta:
                point = point._replace(theta=dispersed_share(top.theta, rng))
            if prior.slab.learned:
                point = point._replace(lambda1=float(dispersed_scale(top.lambda1, rng, 0.5)))
        return self._sites(point) | self.state.response.start(top, rng)

    def rival_start(self, rng: Generator) -> Draws:
        """A LASSO fit with many columns, since a search most often errs by leaving signals out."""
        top, response = self.state.top, self.state.response
        with interpreted.permitted(True):  # so that a small problem need not compile the LASSO
            engine = mode_finder(response, self.selection, top.theta, _ROUGHLY)
            dense = engine.densest(self.state.kept.size)
        if dense is None or not dense.beta.any():
            return self.start(rng)
        size = np.abs(dense.beta).max()
        dense = dense._replace(
            beta=coarse(dense.beta, size),
            flat=coarse(dense.flat, max(size, np.abs(dense.flat).max(initial=0.0))),
            noise=float(coarse(dense.noise, dense.noise)),
        )
        theta = top.theta
        if self.selection.prior.learn_theta:
            share = np.mean(self.selection.sizes(dense.beta) != 0)
            theta = np.full(theta.size, np.clip(share, 1e-12, 0.5))
        rate = 1.0 / np.abs(dense.beta[dense.beta != 0]).mean()
        point = top._replace(beta=dense.beta, flat=dense.flat, theta=theta, lambda1=rate)
        # The top's noise level may hold the missed signals, and so drive them out again.
        noise = min(top.noise, max(dense.noise, 0.1 * top.noise))
        return self._sites(point) | response.start(top._replace(noise=noise), None)

    def _sites(self, point: RegressionMode) -> Draws:
        """The coefficients, and the sites of their prior."""
        first = int(self.state.design.has_intercept)
        slab = self.selection.prior.slab
        sites = {
            "beta": point.beta,
            "theta": point.theta[0] if self.selection.theta_labels is None else point.theta,
            "flat": point.flat,
            "alpha": point.flat[first:],
        }
        if first:
            sites["intercept"] = point.flat[0]
        if slab.learned:
            sites["lambda1"] = np.asarray(slab.within(point.lambda1))
        return sites

    def gibbs(self, warmup: int) -> ChainMaker:
        return chain_maker(self.state.response, self.selection, self.state.top, warmup)

    def model(self) -> Model:
        design = self.state.design.dense("NUTS or HMC")
        arguments = {
            **self.state.response.arguments(),
            **self.selection.arguments(),
            "X": dense(design.columns).T,
            "unpenalized": design.free,
            "flat_scale": np.inf,
            "sample_weight": design.weights,
        }
        return Model(
            vars(import_module(f"sslzoo.regression.{self.name}.model"))[self.name], arguments
        )

    def _theta_and_slab(self, draws: Draws) -> tuple[Floats, Floats]:
        """θ and λ1 under each draw, with a last axis."""
        prior = self.selection.prior
        lead = draws["beta"].shape[:-1]
        theta = draws["theta"].reshape(*lead, -1) if prior.learn_theta else self.selection.theta
        lambda1 = np.asarray(draws.get("lambda1", prior.lambda1))[..., None]
        return np.broadcast_to(theta, (*lead, theta.shape[-1])), lambda1

    def hyperpriors(self) -> Hyperpriors:
        return self.selection.hyperpriors() | self.state.response.hyperpriors()

    def prior_draws(self, count: int, rng: Generator) -> Draws:
        draws = draw_hyperparameters(self.hyperpriors(), self.start(None), count, rng)
        return draws | {"beta": self.selection.prior_draws(*self._theta_and_slab(draws), rng)}

    def inclusion(self, draws: Draws) -> Floats:
        """The slab probability of every term; an unpenalised one counts as included."""
        chances = self.selection.slab_probabilities(draws["beta"], *self._theta_and_slab(draws))
        return self.selection.by_term(chances)

    def variables(self, draws: Draws) -> Variables:
        state = self.state
        selection = self.state.selection
        beta = draws["beta"]
        coef, intercept = state.to_user(beta, flat_draws(draws))
        variables = {"beta": Variable(state.basis.axes[:1], coef)}
        if state.design.has_intercept:
            variables["intercept"] = Variable((), intercept)
        variables |= {name: Variable((), x) for name, x in state.response.parameters(draws).items()}
        if "lambda1" in draws:
            variables["lambda1"] = Variable((), draws["lambda1"])
        if selection.prior.learn_theta:
            theta = draws["theta"].reshape(*beta.shape[:2], -1)
            if selection.theta_labels is None:
                variables["theta"] = Variable((), theta[..., 0])
            else:
                variables["theta"] = Variable(("theta_group",), theta)
        return variables | {"inclusion": Variable(state.basis.axes[1:], self.inclusion(draws))}

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        basis = self.state.basis
        inclusion = mean_of(group, "inclusion")
        if not basis.one_function_each:
            inclusion = np.append(inclusion, 1.0)[basis.terms()]
        return {basis.axes[0]: inclusion}

    def observed(self) -> Variables:
        rows = self.state.response.observed
        given = {"y": rows.y, "event": rows.event}
        return {name: Variable(("observation",), x) for name, x in given.items() if x.size}

    def predictor(self, draws: Draws) -> Floats:
        """The standardised linear predictor of the training rows. Condensed draws hold it."""
        if "eta" in draws:
            return draws["eta"]
        return self.state.design.predictor(draws["beta"], flat_draws(draws))

    def _fitted(self, draws: Draws) -> Forecast:
        response = self.state.response
        shift, unit = response.scaling()
        eta = shift + unit * self.predictor(draws)
        return Forecast(eta, parameter_draws(self.state, response.parameters(draws)), eta)

    def log_likelihood(self, draws: Draws) -> Floats:
        return self.state.design.weights * self.state.response.log_density(self._fitted(draws))

    def replicate(self, draws: Draws, rng: Generator) -> Floats:
        return self.state.response.replicate(self._fitted(draws), rng)

    def replicates(self, draws: Draws, rng: Generator) -> Variables:
        seen = self.state.response.as_observed(self.replicate(draws, rng), rng)
        return {name: Variable(("observation",), x) for name, x in seen.items()}
