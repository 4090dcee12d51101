"""The posterior of the outcome model, and of the average effects."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws, Labels, Variable, Variables
from sslzoo.core.sampling.posterior import Model, mean_of
from sslzoo.hints import Dataset
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.causal.basis import TreatmentBasis
from sslzoo.regression.causal.effects import training_effects
from sslzoo.regression.causal.selection import FavouredSelection
from sslzoo.regression.dependence.condensed import drawn_effects
from sslzoo.regression.parts.responses import Response
from sslzoo.regression.posterior import RegressionPosterior, flat_draws
from sslzoo.regression.search.results import RegressionMode
from sslzoo.regression.state import Coefficients


@dataclass(frozen=True, eq=False)
class CausalPosterior(RegressionPosterior[TreatmentBasis, Response, FavouredSelection]):
    """The treatment is the last flat term. A result has it, and the products, apart from β."""

    def labels(self) -> Labels:
        return Labels({"feature": self.state.schema.encoded_names}, self.family, self.layout())

    def _sites(self, point: RegressionMode) -> Draws:
        sites = super()._sites(point)
        return sites | {"alpha": sites["alpha"][:-1], "tau": sites["alpha"][-1]}

    def model(self) -> Model:
        function, arguments, _ = super().model()
        design = self.sampled.design
        *others, treatment = design.flat[int(design.has_intercept) :]
        arguments = {name: x for name, x in arguments.items() if name not in ("offset", "trials")}
        unpenalized = np.array(others).T if others else None
        return Model(function, arguments | {"treatment": treatment, "unpenalized": unpenalized})

    def derived(self, draws: Draws, rng: Generator) -> Variables:
        """The mean effects in the population, by a Bayesian bootstrap, and in the rows alone.

        The bootstrap draws whole clusters, if there are any.
        """
        basis = self.state.basis
        weights = self.state.design.weights
        coef, intercept, _ = self.state.to_user(draws["beta"], flat_draws(draws))
        random = drawn_effects(self.state.dependence, draws, self.state.response.scaling()[1])
        populations = basis.populations()
        names = [prefix + name for name in populations for prefix in ("", "sample_")]
        means = {name: np.empty(intercept.shape) for name in names}
        step = max(1, 1_000_000 // weights.size)
        for chain, block in np.ndindex(len(coef), -(-coef.shape[1] // step)):
            at = chain, slice(block * step, (block + 1) * step)
            some = Coefficients(coef[at], intercept[at], random and random.take(at))
            effects = training_effects(self.state, some)
            if random is None:
                resampled = rng.standard_gamma(weights, effects.shape) + 1e-300
            else:
                cluster = random.dependence.series
                by_cluster = rng.standard_exponential((len(effects), cluster.max() + 1))
                resampled = weights * by_cluster[:, cluster] + 1e-300
            for name, rows in populations.items():
                means[name][at] = np.average(effects, 1, rows * resampled)
                means[f"sample_{name}"][at] = np.average(effects, 1, rows * weights)
        return {name: Variable((), values) for name, values in means.items()}

    def variables(self, draws: Draws) -> Variables:
        variables = super().variables(draws)
        p = self.state.schema.width
        variables["tau"] = Variable((), variables["beta"].values[..., p])
        for name, product in (("beta", "interaction"), ("inclusion", "interaction_inclusion")):
            dims, values = variables[name]
            variables[name] = Variable(dims, values[..., :p])
            if self.state.basis.heterogeneous:
                variables[product] = Variable(dims, values[..., p + 1 :])
        return variables

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        relevance = super().relevance(group)
        if self.state.basis.heterogeneous:
            relevance["interaction"] = mean_of(group, "interaction_inclusion")
        return relevance
