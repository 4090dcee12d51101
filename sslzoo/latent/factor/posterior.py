"""What the factor model keeps, and its posterior."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import stats

from sslzoo.core.draws import Draws, Variable, Variables
from sslzoo.core.prior.formulas import slab_chances
from sslzoo.core.prior.hyperpriors import (
    Hyperprior,
    Hyperpriors,
    draw_hyperparameters,
    share_prior,
    spike_and_slab,
)
from sslzoo.core.sampling.chains import ChainMaker
from sslzoo.core.sampling.posterior import Model, Plan, Settings
from sslzoo.core.sampling.starts import dispersed_scale
from sslzoo.incomplete.cells.draws import refuse_cell_terms
from sslzoo.latent.alignment import align
from sslzoo.latent.factor.gibbs import FactorGibbs, FactorPrior
from sslzoo.latent.factor.hidden import HiddenFactorGibbs
from sslzoo.latent.low_rank import (
    low_rank_cell_log_density,
    low_rank_log_density,
    low_rank_precision,
    low_rank_rows,
)
from sslzoo.latent.posterior import LatentPosterior
from sslzoo.latent.prior import SLAB_SHAPE, sticks_of
from sslzoo.latent.state import LATENT_FIELDS, LatentState
from sslzoo.numerics.compiled import Floats
from sslzoo.storage.fields import NUMBER, Array, Maybe, RecordOf


@dataclass(frozen=True, eq=False)
class FactorState(LatentState):
    """What a factor model keeps besides its loadings: the rest of the mode, and the prior."""

    noise: Floats
    theta: Floats
    prior: FactorPrior

    def given(self, values: Floats, mean: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """`Cells.given`, with the precision matrix on the standardised scale."""
        precision = precision / np.outer(self.data.scale, self.data.scale)
        codes = np.zeros(len(values), np.int64)
        return self.reader.given(values, codes, mean[None], precision[None])


_PRIOR = RecordOf(
    "factor prior",
    FactorPrior,
    lambda0=NUMBER,
    lambda1=Maybe(NUMBER),
    theta=Maybe(NUMBER),
    alpha=NUMBER,
)
FACTOR_STATE = RecordOf(
    "factors",
    FactorState,
    **LATENT_FIELDS,
    noise=Array("input"),
    theta=Array("component"),
    prior=_PRIOR,
)


class FactorPosterior(LatentPosterior[FactorState]):
    """The factor model's posterior. Each draw's factors are matched to the mode's."""

    def rates(self) -> tuple[float, float]:
        return self.lambda0 or self.state.prior.lambda0, self.state.prior.lambda1 or math.nan

    def start(self, rng: Generator | None) -> Draws:
        loadings, theta = self.state.loadings, self.state.theta
        start = self._shared_start(loadings, self.state.noise, rng)
        if rng is not None:
            start["loadings"] *= dispersed_scale(np.ones((theta.size, 1)), rng, 0.3)
        return start | {
            "sticks": sticks_of(theta),
            "slab_rate": np.count_nonzero(loadings, axis=1) / np.abs(start["loadings"]).sum(axis=1),
            "intercept": np.zeros(loadings.shape[1]),
        }

    def gibbs(self, warmup: int) -> ChainMaker:
        prior = self.state.prior._replace(lambda0=self.rates()[0])
        data, cells = self.state.data, self.state.cells
        if cells is None:
            return partial(FactorGibbs, data.problem, prior)
        return partial(HiddenFactorGibbs, data.problem, data.hidden(cells), prior)

    def plan(self, settings: Settings, rng: Generator) -> Plan:
        if self.state.cells is not None:
            refuse_cell_terms(settings)
        return super().plan(settings, rng)

    def model(self) -> Model:
        from sslzoo.latent.factor.model import factor

        given = {key: x and np.float64(x) for key, x in self.state.prior._asdict().items()}
        return Model(factor, given | self._shared_arguments())

    def hyperpriors(self) -> Hyperpriors:
        prior = self.state.prior
        each = self.state.theta.shape
        found = super().hyperpriors()
        if prior.theta is None:
            found["sticks"] = share_prior(prior.alpha, 1.0, each)
        if prior.lambda1 is None:
            found["slab_rate"] = Hyperprior(stats.gamma(SLAB_SHAPE), each)
        return found

    def prior_draws(self, count: int, rng: Generator) -> Draws:
        prior = self.state.prior
        draws = draw_hyperparameters(self.hyperpriors(), self.start(None), count, rng)
        draws["theta"] = np.cumprod(draws["sticks"], axis=-1)
        theta = np.asarray(prior.theta or draws["theta"])[..., None]
        slab = np.asarray(prior.lambda1 or draws["slab_rate"])[..., None]
        shape = draws["loadings"].shape
        return draws | {"loadings": spike_and_slab(theta, self.rates()[0], slab, shape, rng)}

    def variables(self, draws: Draws) -> Variables:
        prior = self.state.prior
        alignment = align([self.state.loadings], [draws["loadings"]])
        loadings = alignment.sorted(draws["loadings"])
        loadings *= alignment.signs[..., None]
        each = np.ones(alignment.order.shape)
        theta = prior.theta * each if prior.theta else alignment.sorted(draws["theta"])
        slab = prior.lambda1 * each if prior.lambda1 else alignment.sorted(draws["slab_rate"])
        inclusion = slab_chances(loadings, theta[..., None], self.rates()[0], slab[..., None])
        variables = self._shared_variables(
            draws, loadings, each[..., None] * np.eye(theta.shape[-1])
        )
        if prior.theta is None:
            variables["theta"] = Variable(("component",), theta)
        if prior.lambda1 is None:
            variables["slab_rate"] = Variable(("component",), slab)
        return variables | {"inclusion": Variable(("component", "feature"), inclusion)}

    def _each_draw(
        self, density: Callable[[Floats, Floats, Floats], Floats], draws: Draws
    ) -> Floats:
        """Evaluate a density of the standardised rows under each draw."""
        rows = self.state.data.problem.rows
        noise = draws["noise_variance"]
        shift = draws.get("intercept", 0.0 * noise)
        terms = [
            density(rows - shift[at], draws["loadings"][at].T, noise[at])
            for at in np.ndindex(noise.shape[:2])
        ]
        return np.reshape(terms, (*noise.shape[:2], *terms[0].shape))

    def log_likelihood(self, draws: Draws) -> Floats:
        state = self.state
        if state.cells is None:
            return self._each_draw(low_rank_log_density, draws) - np.log(state.data.scale).sum()
        means, loadings, noise = self._means(draws), draws["loadings"], draws["noise_variance"]
        terms = [
            state.given(
                state.cells.values, means[at], low_rank_precision(loadings[at].T, noise[at])
            )[1]
            for at in np.ndindex(noise.shape[:2])
        ]
        return np.reshape(terms, (*noise.shape[:2], -1))

    def cell_log_likelihood(self, draws: Draws) -> Floats:
        return self._each_draw(low_rank_cell_log_density, draws) - np.log(self.state.data.scale)

    def replicate(self, draws: Draws, rng: Generator) -> Floats:
        data = self.state.data
        loadings = draws["loadings"].swapaxes(2, 3)
        rows = low_rank_rows(rng, loadings, draws["noise_variance"], len(data.problem.rows))
        return self.state.answers(rows * data.scale + self._means(draws)[:, :, None])
