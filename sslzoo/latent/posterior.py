"""What the posteriors of the factor and bicluster models share."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.random import Generator
from scipy import stats

from sslzoo.core.draws import Draws, Labels, Variable, Variables
from sslzoo.core.prior.hyperpriors import Hyperprior, Hyperpriors
from sslzoo.core.sampling.posterior import Plan, Posterior, Settings, mean_of
from sslzoo.core.sampling.starts import dispersed_scale
from sslzoo.hints import Dataset
from sslzoo.incomplete.cells.draws import hidden_plan
from sslzoo.latent.state import LatentState
from sslzoo.numerics.compiled import Floats

_S = TypeVar("_S", bound=LatentState)


def jittered(values: Floats, sd: Floats | float, rng: Generator | None) -> Floats:
    """Values with noise on those that are selected, to start a chain away from the mode."""
    if rng is None:
        return values
    return values + sd * (values != 0) * rng.standard_normal(values.shape)


@dataclass(frozen=True, eq=False)
class LatentPosterior(Posterior, Generic[_S]):
    """The posterior, given the number of components that the fit found."""

    state: _S
    lambda0: float | None
    family: str

    def labels(self) -> Labels:
        loadings = self.state.loadings
        coords = {"feature": self.state.schema.names, "component": range(len(loadings))}
        return Labels(coords, self.family, [loadings != 0, *self.state.reader.layout()])

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        return {"loadings": mean_of(group, "inclusion")}

    def observed(self) -> Variables:
        problem, center, scale = self.state.data
        cells = self.state.cells
        rows = np.array(cells.values) if cells else center + scale * problem.rows
        return {"y": Variable(("observation", "feature"), rows)}

    def plan(self, settings: Settings, rng: Generator) -> Plan:
        plan, cells = super().plan(settings, rng), self.state.cells
        return hidden_plan(plan, self.state.data.hidden(cells), settings) if cells else plan

    def hyperpriors(self) -> Hyperpriors:
        noise = stats.invgamma(1.0, scale=self.state.data.problem.noise_scale)
        return {"noise_variance": Hyperprior(noise, self.state.loadings.shape[1:])}

    def _shared_start(self, loadings: Floats, noise: Floats, rng: Generator | None) -> Draws:
        error = np.sqrt(noise / len(self.state.data.problem.rows))
        return {
            "loadings": jittered(loadings, 2.0 * error, rng),
            "noise_variance": noise if rng is None else dispersed_scale(noise, rng, 0.5),
        }

    def _shared_arguments(self) -> dict[str, object]:
        problem, cells = self.state.data.problem, self.state.cells
        return {
            "hidden": cells and np.column_stack(self.state.data.hidden(cells)),
            "Y": problem.rows,
            "n_components": len(self.state.loadings),
            "lambda0": np.float64(self.rates()[0]),
            "noise_scale": problem.noise_scale,
            "fit_intercept": problem.fit_intercept,
            "flat_scale": np.inf,
        }

    def _shared_variables(self, draws: Draws, loadings: Floats, gram: Floats) -> Variables:
        """The variables that both models report.

        `loadings` are aligned draws, and are rescaled in place. `gram` is the scores' mean square.
        """
        noise = draws["noise_variance"]
        data = self.state.data
        signal = np.empty(noise.shape)
        sizes = np.empty(loadings.shape[:-1])
        for c, chain in enumerate(loadings):
            mixed = gram[c] @ chain
            signal[c] = np.einsum("dkp,dkp->dp", mixed, chain)
            sizes[c] = np.sort(np.linalg.eigvals(mixed @ chain.swapaxes(1, 2)).real)[:, ::-1]
        loadings *= data.scale
        variables = {
            "loadings": Variable(("component", "feature"), loadings),
            "noise_variance": Variable(("feature",), noise * data.scale**2),
            "communality": Variable(("feature",), signal / (signal + noise)),
            "eigenvalues": Variable(("rank",), sizes),
        }
        if data.problem.fit_intercept:
            variables["intercept"] = Variable(("feature",), self._means(draws))
        return variables

    def _means(self, draws: Draws) -> Floats:
        shift = draws.get("intercept", np.zeros(draws["noise_variance"].shape))
        return self.state.data.center + self.state.data.scale * shift
