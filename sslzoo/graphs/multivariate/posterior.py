"""The posterior of a regression with several responses."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws, Labels, Variable, Variables
from sslzoo.core.prior.formulas import Prior, slab_probabilities
from sslzoo.core.prior.hyperpriors import (
    Hyperpriors,
    draw_hyperparameters,
    share_prior,
    slab_hyperpriors,
    spike_and_slab,
)
from sslzoo.core.sampling.chains import Chain, ChainMaker
from sslzoo.core.sampling.posterior import WITH_HMC, Model, Plan, Posterior, Settings, mean_of
from sslzoo.core.sampling.starts import (
    dispersed_coefficients,
    dispersed_scale,
    dispersed_share,
    rival_size,
)
from sslzoo.core.search.ladder import dense_fits
from sslzoo.graphs.gaussian_rows import gaussian_noise
from sslzoo.graphs.multivariate.gaps import seen_cell_log_density, seen_log_density
from sslzoo.graphs.multivariate.gibbs import MultivariateGibbs
from sslzoo.graphs.multivariate.missing import IncompleteGibbs
from sslzoo.graphs.multivariate.problem import MultivariateProblem
from sslzoo.graphs.multivariate.state import MultivariateState, to_user
from sslzoo.hints import Dataset, Names
from sslzoo.incomplete.cells.draws import refuse_cell_terms
from sslzoo.incomplete.columns.prior import SCENARIOS
from sslzoo.incomplete.columns.sampling import GapSampling, single_copies
from sslzoo.incomplete.columns.table import as_given
from sslzoo.inputs.design import Design
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.numerics.rounding import whole
from sslzoo.regression.linear.mode import LinearClimber
from sslzoo.regression.posterior import flat_draws
from sslzoo.regression.sampler.scanned_columns import products_of


@dataclass(frozen=True, eq=False)
class MultivariatePosterior(Posterior):
    """The posterior of B and Ω. `lambda0` is B's spike rate; Ω's stays at its ladder's top."""

    state: MultivariateState
    lambda0: float | None
    family: str

    methods: ClassVar[Mapping[str, int]] = WITH_HMC

    @property
    def prior(self) -> Prior:
        """The prior of B, at the rates of this posterior."""
        state = self.state
        lambda0 = self.lambda0 or state.lambda0
        slab = state.prior.slab.below(lambda0 / state.scaled.slabs.max())
        lambda1 = slab.within(state.prior.lambda1)
        return state.prior._replace(lambda0=lambda0, lambda1=lambda1, slab=slab)

    def rates(self) -> tuple[float, float]:
        return self.prior.lambda0, self.prior.lambda1

    def labels(self) -> Labels:
        coords = {"feature": self.state.schema.encoded_names, **self.state.network.coords()}
        return Labels(coords, self.family)

    def row_labels(self) -> Mapping[str, Names]:
        return {"observation": self.state.kept.tolist()}

    def start(self, rng: Generator | None) -> Draws:
        state = self.state
        first = int(state.design.has_intercept)
        sites = {"beta": state.betas[-1], "theta": state.theta[0], "alpha": state.flat[:, first:]}
        if rng is not None:
            sites["beta"] = np.array(
                [dispersed_coefficients(row, state.lambda0, rng) for row in sites["beta"]]
            )
            if state.prior.learn_theta:
                sites["theta"] = dispersed_share(sites["theta"], rng)
        if (slab := self.prior.slab).learned:
            rate = self.prior.lambda1
            rate = rate if rng is None else float(dispersed_scale(rate, rng, 0.5))
            sites["lambda1"] = np.asarray(slab.within(rate))
        if first:
            sites["intercept"] = state.flat[:, 0]
        return sites | self._graph_start(sites["beta"], rng)

    def _graph_start(self, beta: Floats, rng: Generator | None) -> Draws:
        design = self.state.design
        change = (beta - self.state.betas[-1]) @ design.columns
        return self.state.network.start(rng, np.average(change**2, axis=1, weights=design.weights))

    def rival_start(self, rng: Generator) -> Draws:
        """The second chain's start: for each response, a LASSO fit that keeps many columns."""
        state = self.state
        problem = state.scaled.problem(state.design)
        held = problem.priors(self.prior)[0]
        beta = np.zeros(state.betas[-1].shape)
        for k, y in enumerate(problem.responses):
            engine = LinearClimber(
                problem.shared._replace(y=y), held, state.theta, 1.0, y.size, 1e-2, 100
            )
            for fit in dense_fits(engine, rival_size(y.size), y.size):
                beta[k] = fit.beta
        sites = self.start(None) | {"beta": beta} | self._graph_start(beta, None)
        if state.prior.learn_theta and beta.any():
            sites["theta"] = np.asarray(min(np.mean(beta != 0), 0.5))
        return sites

    @cached_property
    def copies(self) -> tuple[Design, Floats, GapSampling | None]:
        """The design and responses that are sampled, and any gaps in X. Each copy has its own."""
        state = self.state
        if state.gaps is None or not state.gaps.shares.any():
            return state.design, state.scaled.y, None
        cells = np.hstack([state.gaps.values, state.scaled.y.T])
        rows, weights = single_copies(cells, state.design.weights)
        design = state.design.on_rows(rows, weights)
        used = np.asarray(state.design.scatter(state.betas[-1], 1.0).any(axis=0))
        return (
            design,
            state.scaled.y[:, rows],
            GapSampling(state.gaps, rows, as_given, design, used),
        )

    def plan(self, settings: Settings, rng: Generator) -> Plan:
        plan, gaps = super().plan(settings, rng), self.copies[2]
        if gaps is None:
            return plan
        refuse_cell_terms(settings)
        return gaps.plan(plan, settings)

    def gibbs(self, warmup: int) -> ChainMaker:
        network = self.state.network
        problem = self.state.scaled.problem(self.state.design)
        prior = self.prior
        _, y, gaps = self.copies
        incomplete = np.isnan(self.state.scaled.y).any(axis=0)
        if (whole(self.state.design.weights[incomplete]) % 1).any():
            raise ValueError(
                "Gibbs needs whole-number weights on the rows that lack a response. Use "
                'method="hmc".'
            )
        products = products_of(problem.shared)

        def complete(
            start: Draws, rng: Generator, problem: MultivariateProblem
        ) -> MultivariateGibbs:
            graph = network.chain(
                problem.residual_graph(start["beta"]), network.top.lambda0, warmup, start, rng
            )
            return MultivariateGibbs(problem, products, prior, graph, warmup, start, rng)

        def make(start: Draws, rng: Generator) -> Chain:
            if gaps is None:
                return complete(start, rng, problem)
            engine = partial(complete, start, rng)
            return IncompleteGibbs(gaps.target(warmup), y, problem.slabs, engine, rng)

        return make

    def model(self) -> Model:
        from sslzoo.graphs.multivariate.model import multivariate

        state = self.state
        (design, y, gaps), prior, network = self.copies, self.prior, state.network
        arguments = {
            "X": dense(design.columns).T,
            "Y": y.T,
            "missing": bool(np.isnan(state.scaled.y).any()),
            "lambda0": np.float64(self.rates()[0]),
            "lambda1": None if prior.slab.learned else np.float64(prior.lambda1),
            "lambda1_prior": np.array(prior.slab) if prior.slab.learned else None,
            "lambda1_factors": state.scaled.slabs,
            "theta": None if prior.learn_theta else state.theta[0],
            "a": np.float64(prior.a),
            "b": prior.b[0],
            "edge_lambda0": np.float64(network.top.lambda0),
            "edge_lambda1": np.float64(network.prior.lambda1),
            "edge_theta": None if network.prior.learn_theta else network.top.theta[0],
            "diagonal_rate": np.float64(network.prior.diagonal),
            "fit_intercept": design.has_intercept,
            "unpenalized": design.free,
            "flat_scale": np.inf,
            "sample_weight": design.weights,
        }
        model = Model(multivariate, arguments)
        return gaps.model(model) if gaps else model

    def variables(self, draws: Draws) -> Variables:
        state = self.state
        beta = draws["beta"]
        dims = ("response", "feature")
        coef, intercept, _ = to_user(state.design, state.scaled, beta, flat_draws(draws))
        variables = {"beta": Variable(dims, coef)}
        if state.design.has_intercept:
            variables["intercept"] = Variable(dims[:1], intercept)
        theta = state.theta
        if state.prior.learn_theta:
            variables["theta"] = Variable((), draws["theta"])
            theta = draws["theta"][..., None]
        if "lambda1" in draws:
            variables["lambda1"] = Variable((), draws["lambda1"])
        lambda1 = np.asarray(draws.get("lambda1", self.prior.lambda1))[..., None]
        inclusion = np.empty(coef.shape)
        for k, slab in enumerate(state.scaled.slabs):
            inclusion[:, :, k] = state.design.scatter(
                slab_probabilities(beta[:, :, k], theta, self.prior, slab * lambda1), 1.0
            )
        variables["inclusion"] = Variable(dims, inclusion)
        return variables | state.network.variables(draws, state.network.top.lambda0)

    def hyperpriors(self) -> Hyperpriors:
        prior = self.prior
        found = slab_hyperpriors(prior.slab) | self.state.network.hyperpriors()
        return found | ({"theta": share_prior(prior.a, prior.b[0])} if prior.learn_theta else {})

    def prior_draws(self, count: int, rng: Generator) -> Draws:
        network = self.state.network
        draws = draw_hyperparameters(self.hyperpriors(), self.start(None), count, rng)
        theta = draws["theta"][..., None, None]
        lambda1 = np.asarray(draws.get("lambda1", self.prior.lambda1))[..., None, None]
        rates = lambda1 * self.state.scaled.slabs[:, None]
        draws["beta"] = spike_and_slab(theta, self.prior.lambda0, rates, draws["beta"].shape, rng)
        return draws | network.prior_draws(network.top.lambda0, count, rng)

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        return self.state.network.relevance(group) | {"beta": mean_of(group, "inclusion")}

    def observed(self) -> Variables:
        scaled = self.state.scaled
        return {
            "y": Variable(("observation", "response"), scaled.center + scaled.scale * scaled.y.T)
        }

    def _fitted(self, draws: Draws) -> Floats:
        eta = self.state.design.predictor(draws["beta"], flat_draws(draws)).swapaxes(-1, -2)
        return self.state.scaled.center + self.state.scaled.scale * eta

    def _noise(self, draws: Draws) -> tuple[Floats, Floats, Bools]:
        """The residuals, their precision matrices, and which are missing."""
        omega = self.state.network.unscaled(draws["precision"])
        residuals = self.observed()["y"].values - self._fitted(draws)
        return residuals, omega, np.isnan(self.state.scaled.y)

    def log_likelihood(self, draws: Draws) -> Floats:
        state = self.state
        residuals, omega, missing = self._noise(draws)
        if state.gaps is None or not state.gaps.shares.any():
            return state.design.weights * seen_log_density(residuals, omega, missing)
        shifts = state.gaps.shifts(state.gaps.values, as_given, self._beta(draws))
        terms = (seen_log_density(residuals - x.mT, omega, missing) for x in shifts)
        return state.design.weights * (reduce(np.logaddexp, terms) - np.log(SCENARIOS))

    def _beta(self, draws: Draws) -> Floats:
        return to_user(self.state.design, self.state.scaled, draws["beta"], flat_draws(draws)).beta

    def cell_log_likelihood(self, draws: Draws) -> Floats:
        return self.state.design.weights[:, None] * seen_cell_log_density(*self._noise(draws))

    def replicate(self, draws: Draws, rng: Generator) -> Floats:
        omega = self.state.network.unscaled(draws["precision"])
        y = self._fitted(draws) + gaussian_noise(rng, omega, self.state.kept.size)
        if (gaps := self.state.gaps) and gaps.shares.any():
            y += np.swapaxes(
                gaps.drawn_shifts(gaps.values, as_given, self._beta(draws), rng), -1, -2
            )
        return y
