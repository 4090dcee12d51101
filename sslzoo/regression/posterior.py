"""The posterior of any regression, put together from its three parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Generic

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import ChainMaker, Draws, Variable, Variables
from sslzoo.core.posterior import Labels, Model, Posterior, mean_of
from sslzoo.core.starts import dispersed_share
from sslzoo.hints import Dataset, Names
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.predict import parameter_draws
from sslzoo.regression.responses import Forecast
from sslzoo.regression.state import B, R, RegressionState, S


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
    """`name` is that of the model's folder and NumPyro function. It is imported only for NUTS."""

    state: RegressionState[B, R, S]
    lambda0: float | None
    name: str
    family: str

    def rates(self) -> tuple[float, float]:
        return self.lambda0 or self.state.top.lambda0, self.state.selection.prior.lambda1

    def labels(self) -> Labels:
        basis = self.state.basis
        coords = {basis.axes[1]: basis.term_names(), basis.axes[0]: basis.names()}
        if (theta_labels := self.state.selection.theta_labels) is not None:
            coords["theta_group"] = list(theta_labels)
        return Labels(coords, self.family, basis.layout(), basis.axes[0])

    def row_labels(self) -> Mapping[str, Names]:
        return {"observation": self.state.kept.tolist()}

    def start(self, rng: Generator | None) -> Draws:
        top, selection = self.state.top, self.state.selection
        first = int(self.state.design.has_intercept)
        beta = top.beta if rng is None else selection.dispersed(top, rng)
        theta = top.theta
        if rng is not None and selection.prior.learn_theta:
            theta = dispersed_share(theta, rng)
        sites = {
            "beta": beta,
            "theta": theta[0] if selection.theta_labels is None else theta,
            "flat": top.flat,
            "alpha": top.flat[first:],
        }
        if first:
            sites["intercept"] = top.flat[0]
        return sites | self.state.response.start(top, rng)

    def gibbs(self, warmup: int) -> ChainMaker:
        state = self.state
        return state.response.gibbs(state.selection, state.top, self.rates()[0], warmup)

    def model(self) -> Model:
        design = self.state.design.dense("NUTS")
        arguments = {
            **self.state.response.arguments(),
            **self.state.selection.arguments(self.rates()[0]),
            "X": dense(design.columns).T,
            "unpenalized": design.free,
            "flat_scale": np.inf,
            "sample_weight": design.weights,
        }
        return Model(
            vars(import_module(f"sslzoo.regression.{self.name}.model"))[self.name], arguments
        )

    def inclusion(self, beta: Floats, theta: Floats) -> Floats:
        """The slab probability of every term; an unpenalised one counts as included."""
        selection = self.state.selection
        return selection.by_term(selection.slab_probabilities(beta, theta, self.rates()[0]))

    def variables(self, draws: Draws) -> Variables:
        state = self.state
        selection = self.state.selection
        beta = draws["beta"]
        coef, intercept = state.to_user(beta, flat_draws(draws))
        variables = {"beta": Variable(state.basis.axes[:1], coef)}
        if state.design.has_intercept:
            variables["intercept"] = Variable((), intercept)
        variables |= {name: Variable((), x) for name, x in state.response.parameters(draws).items()}
        theta = selection.theta
        if selection.prior.learn_theta:
            theta = draws["theta"].reshape(*beta.shape[:2], -1)
            if selection.theta_labels is None:
                variables["theta"] = Variable((), theta[..., 0])
            else:
                variables["theta"] = Variable(("theta_group",), theta)
        return variables | {
            "inclusion": Variable(state.basis.axes[1:], self.inclusion(beta, theta))
        }

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        basis = self.state.basis
        inclusion = mean_of(group, "inclusion")
        one_each = basis.axes[0] == basis.axes[1]
        return {basis.axes[0]: inclusion if one_each else np.append(inclusion, 1.0)[basis.terms()]}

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
