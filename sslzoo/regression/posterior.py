"""The posterior of any regression, put together from its three parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from typing import ClassVar, Generic

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from sslzoo.core.draws import Draws, Labels, Variable, Variables
from sslzoo.core.prior.hyperpriors import Hyperpriors, draw_hyperparameters
from sslzoo.core.sampling.chains import ChainMaker
from sslzoo.core.sampling.posterior import WITH_HMC, Model, Plan, Posterior, Settings, mean_of
from sslzoo.core.sampling.starts import coarse, dispersed_scale, dispersed_share
from sslzoo.core.search.tuning import Folds, Search
from sslzoo.hints import Dataset, Names
from sslzoo.numerics import interpreted
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.dependence.condensed import condense_effects, factors_to_condense
from sslzoo.regression.dependence.effects import level_labels, term_labels, user_variables
from sslzoo.regression.dependence.finder import finder_near
from sslzoo.regression.dependence.gibbs import DependenceGibbs, Guide, guide_for
from sslzoo.regression.dependence.sampling import (
    made_serial,
    model_arguments,
    prior_effects,
    serial_log_density,
    start_sites,
)
from sslzoo.regression.dependence.search import VECTOR
from sslzoo.regression.dependence.structure import EFFECT, SERIAL
from sslzoo.regression.gap_posterior import GapPosterior
from sslzoo.regression.parts.engines import OuterBlocks, chain_maker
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
    intercept = draws["intercept"].reshape(*none.shape[:-1], -1) if "intercept" in draws else none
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
        coords |= self.state.response.coords()
        return Labels(coords, self.family, self.layout(), basis.axes[0])

    def layout(self) -> Sequence[ArrayLike]:
        """The parts', and what tells the draws of one dependence from those of another."""
        own = [*self.state.basis.layout(), self.state.response.layout()]
        if (dependence := self.state.dependence) is None:
            return own
        terms = [factor.terms for factor in dependence.factors]
        return [*own, [1 + dependence.order, *terms]]

    def row_labels(self) -> Mapping[str, Names]:
        state = self.state
        rows = {"observation": state.kept.tolist()}
        if state.dependence is None:
            return rows
        levels = [x for own in level_labels(state.dependence, state.schema) for x in own]
        return rows | term_labels(state.dependence, state.schema) | {"random_level": levels}

    @cached_property
    def gaps(self) -> GapPosterior[B, R, S] | None:
        """If the training rows have any."""
        state = self.state
        return GapPosterior(state, state.gaps) if state.gaps and state.has_gaps else None

    @property
    def sampled(self) -> R:
        """The response on the rows that the chains see."""
        return self.gaps.response if self.gaps else self.state.response

    @cached_property
    def guide(self) -> Guide | None:
        """For the chains of a fit whose rows depend on each other."""
        state = self.state
        if state.dependence is None:
            return None
        return guide_for(state.dependence, state.response, state.top, state.has_gaps)

    def _effect_unit(self, sites: Draws) -> Floats:
        """What the random effects' scales are relative to."""
        response = self.state.response
        if not response.family.quadratic:
            return np.ones(())
        known = response.known_dispersion()
        return sites["sigma"] if known is None else np.sqrt(np.asarray(known))

    def _with_dependence(self, sites: Draws, rng: Generator | None, moved: bool) -> Draws:
        """Add the mode's, or values near it. If β has `moved`, the clusters keep their totals."""
        dependence, top = self.state.dependence, self.state.top
        if dependence is None:
            return sites
        x, effects = top.extra[VECTOR], top.extra[EFFECT]
        if moved and self.guide is not None:
            change = sites["beta"] - top.beta, sites["flat"] - top.flat
            effects = effects - self.guide.coupled.pull(*change)
        if rng is not None:
            x = rng.normal(x, 0.5)
        return sites | start_sites(dependence, x, effects, float(self._effect_unit(sites)))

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
        sites = self._sites(point) | self.state.response.start(top, rng)
        return self._with_dependence(sites, rng, rng is not None)

    def rival_start(self, rng: Generator) -> Draws:
        """A LASSO fit with many columns, since a search most often errs by leaving signals out."""
        top, response, dependence = self.state.top, self.state.response, self.state.dependence
        with interpreted.permitted(True):  # so that a small problem need not compile the LASSO
            engine = finder_near(top, dependence, response, self.selection, top.theta, _ROUGHLY)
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
        sites = self._sites(point) | response.start(top._replace(noise=noise), None)
        return self._with_dependence(sites, None, True)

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
        response, top = self.sampled, self.state.top
        last = partial(DependenceGibbs, self.guide, warmup) if self.guide else None
        outer = OuterBlocks(self.gaps.block(warmup) if self.gaps else None, last)
        sites = self.start(None) if self.guide else None
        return chain_maker(response, self.selection, top, warmup, outer, sites)

    def plan(self, settings: Settings, rng: Generator) -> Plan:
        state = self.state
        plan = self.coefficient_plan(settings, rng)
        plan = self.gaps.sampling.plan(plan, settings) if self.gaps else plan
        if not (state.dependence and (many := factors_to_condense(state.dependence, settings))):
            return plan
        predictor = self.predictor if settings.log_likelihood or settings.predictive else None
        unit = state.response.scaling()[1]
        plan = plan._replace(size=min(plan.size, state.design.scale.size))  # less the effects
        return condense_effects(plan, state.dependence, state.schema, unit, many, predictor)

    def coefficient_plan(self, settings: Settings, rng: Generator) -> Plan:
        """The plan of a run, before any random effects are condensed."""
        if self.state.schema.clusters and settings.keeps_all:
            settings = settings._replace(keep=None)
        return super().plan(settings, rng)

    def model(self) -> Model:
        response = self.sampled
        design = response.design.dense("NUTS or HMC")
        arguments = {
            **response.arguments(),
            **self.selection.arguments(),
            "X": dense(design.columns).T,
            "unpenalized": design.free,
            "flat_scale": np.inf,
            "sample_weight": design.weights,
        }
        if self.state.dependence is not None:
            arguments |= model_arguments(self.state.dependence)
        function = vars(import_module(f"sslzoo.regression.{self.name}.model"))[self.name]
        model = Model(function, arguments)
        return self.gaps.sampling.model(model, self.state.basis.curved) if self.gaps else model

    def _theta_and_slab(self, draws: Draws) -> tuple[Floats, Floats]:
        """θ and λ1 under each draw, with a last axis."""
        prior = self.selection.prior
        lead = draws["beta"].shape[:-1]
        theta = draws["theta"].reshape(*lead, -1) if prior.learn_theta else self.selection.theta
        lambda1 = np.asarray(draws.get("lambda1", prior.lambda1))[..., None]
        return np.broadcast_to(theta, (*lead, theta.shape[-1])), lambda1

    def hyperpriors(self) -> Hyperpriors:
        found = self.selection.hyperpriors() | self.state.response.hyperpriors()
        return found | (self.state.dependence.hyperpriors() if self.state.dependence else {})

    def prior_draws(self, count: int, rng: Generator) -> Draws:
        draws = draw_hyperparameters(self.hyperpriors(), self.start(None), count, rng)
        if self.state.dependence is not None:
            draws |= prior_effects(self.state.dependence, draws, self._effect_unit(draws), rng)
        return draws | {"beta": self.selection.prior_draws(*self._theta_and_slab(draws), rng)}

    def inclusion(self, draws: Draws) -> Floats:
        """The slab probability of every term; an unpenalised one counts as included."""
        chances = self.selection.slab_probabilities(draws["beta"], *self._theta_and_slab(draws))
        return self.selection.by_term(chances)

    def dependence_variables(self, draws: Draws) -> Variables:
        """Any random effects, with their spreads, and any autoregressive coefficients."""
        if (dependence := self.state.dependence) is None:
            return {}
        unit = self.state.response.scaling()[1]
        return user_variables(dependence, draws, self._effect_unit(draws), unit)

    def variables(self, draws: Draws) -> Variables:
        return self.coefficient_variables(draws) | self.dependence_variables(draws)

    def coefficient_variables(self, draws: Draws) -> Variables:
        """All the others."""
        state = self.state
        selection = self.state.selection
        beta = draws["beta"]
        coef, intercept, _ = state.to_user(beta, flat_draws(draws))
        dims = ("class",) * len(state.response.predictors) + state.basis.axes[:1]
        variables = {"beta": Variable(dims, coef)}
        variables |= state.response.reported(intercept, state.response.parameters(draws))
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
        coefficients = map(self.state.response.by_predictor, (draws["beta"], flat_draws(draws)))
        eta = self.state.design.predictor(*coefficients)
        dependence = self.state.dependence
        return eta + dependence.part(draws[EFFECT]) if dependence and dependence.factors else eta

    def _fitted(self, draws: Draws) -> Forecast:
        response = self.state.response
        shift, unit = response.scaling()
        eta = shift + unit * self.predictor(draws)
        return Forecast(eta, parameter_draws(self.state, response.parameters(draws)), eta)

    def log_likelihood(self, draws: Draws) -> Floats:
        fitted, complete = self._fitted(draws), partial(self._log_density, draws=draws)
        if self.gaps is None:
            return self.state.design.weights * complete(fitted)
        beta = self.state.to_user(draws["beta"], flat_draws(draws)).beta
        return self.state.design.weights * self.gaps.log_density(complete, fitted, beta)

    def _log_density(self, fitted: Forecast, draws: Draws) -> Floats:
        response, dependence = self.state.response, self.state.dependence
        if dependence is None or not dependence.order:
            return response.log_density(fitted)
        errors = response.observed.y - response.mean(fitted.eta, response.observed)
        sigma = fitted.parameters["sigma"]
        return serial_log_density(errors, sigma, dependence.lags, draws[SERIAL])

    def replicate(self, draws: Draws, rng: Generator) -> Floats:
        response, dependence = self.state.response, self.state.dependence
        fitted = self._fitted(draws)
        if self.state.gaps and self.state.has_gaps:
            beta = self.state.to_user(draws["beta"], flat_draws(draws)).beta
            shifts = self.state.gap_shifts(self.state.gaps.values, beta, rng)
            fitted = fitted._replace(eta=fitted.eta + shifts)
        y = response.replicate(fitted, rng)
        if dependence is None or not dependence.order:
            return y
        mean = response.mean(fitted.eta, response.observed)
        return made_serial(y, mean, dependence.lags, draws[SERIAL])

    def replicates(self, draws: Draws, rng: Generator) -> Variables:
        seen = self.state.response.as_observed(self.replicate(draws, rng), rng)
        return {name: Variable(("observation",), x) for name, x in seen.items()}
