"""The posterior of the single and the joint graphical model."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws, Labels, Variable, Variables
from sslzoo.core.prior.hyperpriors import Hyperpriors
from sslzoo.core.sampling.chains import ChainMaker
from sslzoo.core.sampling.posterior import Model, Plan, Posterior, Settings
from sslzoo.graphs.fit import GraphState, seen_log_density
from sslzoo.graphs.gaussian_rows import cell_log_density, gaussian_noise
from sslzoo.graphs.hidden import HiddenGraphGibbs
from sslzoo.hints import Dataset
from sslzoo.incomplete.cells.draws import hidden_plan, refuse_cell_terms
from sslzoo.incomplete.cells.em import standardised
from sslzoo.incomplete.cells.levels import Cells
from sslzoo.incomplete.hidden import Hidden
from sslzoo.numerics.compiled import Floats, Ints


def new_rows(codes: Ints, mean: Floats, omega: Floats, rng: Generator) -> Floats:
    """A row of each given class, under means (..., G, p) and precision matrices (..., G, p, p)."""
    out = mean[..., codes, :]
    for g in np.unique(codes):
        out[..., codes == g, :] += gaussian_noise(rng, omega[..., g, :, :], np.sum(codes == g))
    return out


@dataclass(frozen=True, eq=False)
class GraphPosterior(Posterior):
    """A graph's posterior. Its chains draw each intercept as a shift from the data's mean."""

    state: GraphState
    lambda0: float | None
    family: str

    def rates(self) -> tuple[float, float]:
        return self.lambda0 or self.state.network.top.lambda0, self.state.network.prior.lambda1

    def labels(self) -> Labels:
        return Labels(self.state.network.coords(), self.family, self.state.reader.layout())

    def start(self, rng: Generator | None) -> Draws:
        sites = self.state.network.start(rng)
        return sites | {"intercept": np.zeros(sites["pivots"].shape)}

    def gibbs(self, warmup: int) -> ChainMaker:
        data, cells = self.state.data, self.state.cells
        make = partial(self.state.network.chain, data.problem(), self.rates()[0], warmup)
        if cells is None:
            return make
        return lambda start, rng: HiddenGraphGibbs(cells, data, make(start, rng), rng)

    def _hidden(self, cells: Cells) -> Hidden:
        data = self.state.data
        return standardised(
            cells.hidden(cells.values, data.codes), data.center[data.codes], data.scale
        )

    def plan(self, settings: Settings, rng: Generator) -> Plan:
        if self.state.data.n_rows and (settings.log_likelihood or settings.predictive):
            raise ValueError(
                "log_likelihood and predictive need the rows, and this fit had only their "
                "covariance matrix."
            )
        if (cells := self.state.cells) is None:
            return super().plan(settings, rng)
        refuse_cell_terms(settings)
        return hidden_plan(super().plan(settings, rng), self._hidden(cells), settings)

    def _rows(self) -> Floats:
        """The training rows or, after `fit_covariance`, made-up rows with the same likelihood."""
        data = self.state.data
        if not data.n_rows:
            return data.rows
        rng = np.random.default_rng(0)
        p = len(data.rows)
        if data.n_rows <= p:
            raise ValueError("NUTS needs more rows than variables behind a covariance matrix.")
        noise = rng.standard_normal((data.n_rows, p))
        axes = np.linalg.qr(noise - data.centred * noise.mean(axis=0))[0]
        return axes @ data.rows * math.sqrt(data.n_rows / p)

    def model(self) -> Model:
        from sslzoo.graphs.graphical.model import graphical
        from sslzoo.graphs.joint.model import joint_graphical

        data, network = self.state.data, self.state.network
        prior = network.prior
        lambda0, lambda1 = self.rates()
        arguments: dict[str, object] = {
            "Y": self._rows(),
            "lambda0": np.float64(lambda0),
            "lambda1": np.float64(lambda1),
            "theta": None if prior.learn_theta else network.top.theta[0],
            "a": np.float64(prior.a),
            "b": np.float64(prior.b),
            "diagonal_rate": np.float64(prior.diagonal),
            "fit_intercept": data.centred,
            "flat_scale": np.inf,
        }
        if self.state.cells is not None:
            arguments["hidden"] = np.column_stack(self._hidden(self.state.cells))
        if network.classes is None:
            bound = np.float64(prior.bound) if prior.bound < math.inf else None
            return Model(graphical, arguments | {"max_norm": bound})
        # The joint prior's constants are found before tracing, so its rates are plain numbers.
        arguments |= {"lambda0": float(lambda0), "lambda1": lambda1, "coupling": prior.coupling}
        arguments |= {"classes": data.codes, "n_classes": prior.n_classes}
        return Model(joint_graphical, arguments | {"penalty": "fused" if prior.fused else "group"})

    def _parameters(self, draws: Draws) -> tuple[Floats, Floats]:
        """The means and precision matrices, in the user's units and with a class axis."""
        data, network = self.state.data, self.state.network
        omega = network.by_class(network.unscaled(draws["precision"]))
        shift = np.reshape(draws.get("intercept", np.zeros(omega.shape[:-1])), omega.shape[:-1])
        return data.center + data.scale * shift, omega

    def variables(self, draws: Draws) -> Variables:
        variables = self.state.network.variables(draws, self.rates()[0])
        if self.state.data.centred:
            dims, omega = variables["precision"]
            mean = self._parameters(draws)[0].reshape(omega.shape[:-1])
            variables["intercept"] = Variable(dims[:-1], mean)
        return variables

    def hyperpriors(self) -> Hyperpriors:
        return self.state.network.hyperpriors()

    def prior_draws(self, count: int, rng: Generator) -> Draws:
        return self.state.network.prior_draws(self.rates()[0], count, rng)

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        return self.state.network.relevance(group)

    def observed(self) -> Variables:
        data = self.state.data
        if data.n_rows:
            matrix = data.problem().covariance[0] * np.outer(data.scale, data.scale)
            matrix /= 1 - data.centred / data.n_rows
            return {"y": Variable(("feature", "other_feature"), matrix)}
        rows = data.rows * data.scale + data.center[data.codes]
        cells = self.state.cells
        return {
            "y": Variable(("observation", "feature"), np.array(cells.values) if cells else rows)
        }

    def log_likelihood(self, draws: Draws) -> Floats:
        rows = self.observed()["y"].values
        return seen_log_density(
            self.state.cells, rows, self.state.data.codes, *self._parameters(draws)
        )

    def cell_log_likelihood(self, draws: Draws) -> Floats:
        codes = self.state.data.codes
        mean, omega = self._parameters(draws)
        out = self.observed()["y"].values - mean[..., codes, :]
        for g in np.unique(codes):
            rows = np.s_[..., codes == g, :]
            out[rows] = cell_log_density(out[rows], omega[..., g, :, :])
        return out

    def replicate(self, draws: Draws, rng: Generator) -> Floats:
        codes = self.state.data.codes
        return self.state.reader.answers(new_rows(codes, *self._parameters(draws), rng), codes)
