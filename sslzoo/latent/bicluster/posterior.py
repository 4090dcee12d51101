"""What the bicluster model keeps, and its posterior."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws, Labels, Variable, Variables
from sslzoo.core.prior.formulas import slab_chances
from sslzoo.core.prior.hyperpriors import (
    Hyperpriors,
    draw_hyperparameters,
    log_normal_prior,
    share_prior,
    spike_and_slab,
)
from sslzoo.core.sampling.chains import ChainMaker
from sslzoo.core.sampling.posterior import Model, mean_of
from sslzoo.core.sampling.starts import dispersed_scale
from sslzoo.hints import Dataset, Names
from sslzoo.latent.alignment import align
from sslzoo.latent.bicluster.em import BiclusterRung
from sslzoo.latent.bicluster.gibbs import BiclusterGibbs, BiclusterPrior
from sslzoo.latent.bicluster.hidden import HiddenBiclusterGibbs
from sslzoo.latent.posterior import LatentPosterior, jittered
from sslzoo.latent.prior import AMPLITUDE_SD
from sslzoo.latent.sides import MEAN
from sslzoo.latent.state import LATENT_FIELDS, LatentState
from sslzoo.numerics.compiled import Floats
from sslzoo.storage.fields import NUMBER, Array, LabelsOf, Maybe, RecordOf


@dataclass(frozen=True, eq=False)
class BiclusterState(LatentState):
    """What a bicluster model keeps.

    `scores` and `loadings` are zero but for the members, and `mode` is the whole approximation.
    """

    scores: Floats  # components by rows
    row_labels: Names | None
    mode: BiclusterRung
    prior: BiclusterPrior

    @property
    def row_names(self) -> Names:
        """The rows' labels, or their positions if they have none."""
        return self.row_labels or range(self.scores.shape[1])


_MODE = RecordOf(
    "approximation",
    BiclusterRung,
    lambda0=NUMBER,
    lambda1=NUMBER,
    scores=Array(7, "row", "component"),
    loadings=Array(7, "input", "component"),
    phi=Array("component"),
    theta=Array("component"),
    amplitude=Array("component"),
    intercept=Array("input"),
    noise=Array("input"),
)
BICLUSTER_STATE = RecordOf(
    "biclusters",
    BiclusterState,
    **LATENT_FIELDS,
    scores=Array("component", "row"),
    row_labels=Maybe(LabelsOf("row")),
    mode=_MODE,
    prior=RecordOf(
        "bicluster prior", BiclusterPrior, lambda0=NUMBER, lambda1=NUMBER, a=NUMBER, b=NUMBER
    ),
)


class BiclusterPosterior(LatentPosterior[BiclusterState]):
    """The bicluster model's posterior. Each draw's biclusters are matched to the fit's."""

    def rates(self) -> tuple[float, float]:
        return self.lambda0 or self.state.prior.lambda0, self.state.prior.lambda1

    def labels(self) -> Labels:
        coords, family, layout, _ = super().labels()
        members = self.state.scores != 0
        return Labels({**coords, "observation": self.state.row_names}, family, [*layout, members])

    def start(self, rng: Generator | None) -> Draws:
        mode = self.state.mode
        stretch: Floats = np.ones(mode.phi.size)
        if rng is not None:
            stretch = dispersed_scale(stretch, rng, 0.3)
        return self._shared_start((stretch * mode.loadings[MEAN]).T, mode.noise, rng) | {
            "scores": jittered(mode.scores[MEAN] / stretch, 1.0 / mode.lambda0, rng),
            "phi": mode.phi,
            "theta": mode.theta,
            "amplitude": stretch * mode.amplitude,
            "intercept": mode.intercept,
        }

    def gibbs(self, warmup: int) -> ChainMaker:
        prior = self.state.prior._replace(lambda0=self.rates()[0])
        data, cells = self.state.data, self.state.cells
        if cells is None:
            return partial(BiclusterGibbs, data.problem, prior)
        return partial(HiddenBiclusterGibbs, data.problem, data.hidden(cells), prior)

    def model(self) -> Model:
        from sslzoo.latent.bicluster.model import bicluster

        given = {key: np.float64(x) for key, x in self.state.prior._asdict().items()}
        return Model(bicluster, {**given, **self._shared_arguments()})

    def hyperpriors(self) -> Hyperpriors:
        each = self.state.mode.phi.shape
        share = share_prior(self.state.prior.a, self.state.prior.b, each)
        amplitude = log_normal_prior(0.0, AMPLITUDE_SD, each)
        return super().hyperpriors() | {"phi": share, "theta": share, "amplitude": amplitude}

    def prior_draws(self, count: int, rng: Generator) -> Draws:
        draws = draw_hyperparameters(self.hyperpriors(), self.start(None), count, rng)
        rates = self.rates()
        scores = spike_and_slab(draws["phi"][:, :, None], *rates, draws["scores"].shape, rng)
        loadings = spike_and_slab(draws["theta"][..., None], *rates, draws["loadings"].shape, rng)
        return draws | {"scores": scores, "loadings": draws["amplitude"][..., None] * loadings}

    def variables(self, draws: Draws) -> Variables:
        spike, slab = self.rates()
        sides = [draws["loadings"], draws["scores"].swapaxes(2, 3)]
        alignment = align([self.state.loadings, self.state.scores], sides)
        loadings, scores = map(alignment.sorted, sides)
        shares = {name: alignment.sorted(draws[name]) for name in ("theta", "phi", "amplitude")}
        theta, phi, amplitude = (x[..., None] for x in shares.values())
        inclusion = slab_chances(loadings, theta, spike / amplitude, slab / amplitude)
        membership = slab_chances(scores, phi, spike, slab)
        # Scores get the length that the fit's have on the fit's own members.
        members = 1.0 * (self.state.scores != 0)
        lengths = np.sqrt(np.einsum("...ki,...ki,ki->...k", scores, scores, members))
        shares["score_scale"] = unit = np.sqrt(members.sum(axis=1)) / lengths
        scores *= (alignment.signs * unit)[..., None]
        loadings *= (alignment.signs / unit)[..., None]
        gram = scores @ scores.swapaxes(2, 3) / scores.shape[-1]
        return {
            **self._shared_variables(draws, loadings, gram),
            **{name: Variable(("component",), values) for name, values in shares.items()},
            "scores": Variable(("observation", "component"), scores.swapaxes(2, 3)),
            "inclusion": Variable(("component", "feature"), inclusion),
            "row_inclusion": Variable(("observation", "component"), membership.swapaxes(2, 3)),
        }

    def relevance(self, group: Dataset) -> dict[str, Floats]:
        return super().relevance(group) | {"scores": mean_of(group, "row_inclusion")}

    def _cell_terms(self, draws: Draws) -> Iterator[Floats]:
        """The log likelihood of each cell, for one draw after another."""
        data = self.state.data
        noise = draws["noise_variance"]
        shift = draws.get("intercept", 0.0 * noise)
        constant = np.log(2.0 * math.pi * noise * data.scale**2)
        seen = ~np.isnan(self.observed()["y"].values)
        for at in np.ndindex(noise.shape[:2]):
            residuals = data.problem.rows - shift[at] - draws["scores"][at] @ draws["loadings"][at]
            yield -0.5 * seen * (np.square(residuals) / noise[at] + constant[at])

    def log_likelihood(self, draws: Draws) -> Floats:
        terms = [cells.sum(axis=1) for cells in self._cell_terms(draws)]
        return np.reshape(terms, draws["scores"].shape[:-1])

    def cell_log_likelihood(self, draws: Draws) -> Floats:
        return np.reshape(list(self._cell_terms(draws)), (*draws["scores"].shape[:-1], -1))

    def replicate(self, draws: Draws, rng: Generator) -> Floats:
        sd = np.sqrt(draws["noise_variance"])[:, :, None]
        rows = rng.normal(draws["scores"] @ draws["loadings"], sd) * self.state.data.scale
        return rows + self._means(draws)[:, :, None]
