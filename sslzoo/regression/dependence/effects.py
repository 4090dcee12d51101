"""The effects and their spreads in the user's units, for results and for new rows."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws, Variable, Variables
from sslzoo.hints import Dataset, Names
from sslzoo.inputs.schema import Schema
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.dependence.autoregression import coefficients_from
from sslzoo.regression.dependence.structure import EFFECT, SERIAL, Dependence

# The running moments of condensed effects, as `_draws_of` attaches them to a posterior group.
MEANS, COVARIANCES = "all_random_mean", "all_random_covariance"


def term_labels(dependence: Dependence, schema: Schema) -> dict[str, Names]:
    """The coordinates of the spreads."""
    terms = [
        [str(name), *(f"{name}:{slope}" for slope in slopes)]
        for name, slopes in dependence.names(schema)
    ]
    pairs = [f"{own[b]}, {own[a]}" for own in terms for a in range(len(own)) for b in range(a)]
    lags = list(range(1, dependence.order + 1))
    return {"random_term": [x for own in terms for x in own], "random_pair": pairs, "lag": lags}


def level_labels(dependence: Dependence, schema: Schema) -> list[list[Hashable]]:
    """For each factor, a label for each effect, such as ``school[7]`` or ``pupil[3]:age``."""
    return [
        [f"{name}[{x}]{end}" for x in levels for end in ("", *(f":{slope}" for slope in slopes))]
        for (name, slopes), (_, levels) in zip(
            dependence.names(schema), sorted(schema.clusters.items()), strict=True
        )
    ]


def user_effects(dependence: Dependence, effects: Floats, unit: float) -> list[Floats]:
    """Each factor's part of u as (..., level, term), where the response was divided by `unit`."""
    pairs = zip(dependence.factors, dependence.by_factor(effects), strict=True)
    return [own @ (unit * factor.to_user().T) for factor, own in pairs]


def flattened(effects: Sequence[Floats]) -> Floats:
    """The inverse of `Dependence.by_factor`."""
    return np.concatenate([own.reshape(*own.shape[:-2], -1) for own in effects], axis=-1)


def user_variables(dependence: Dependence, sites: Draws, noise: Floats, unit: float) -> Variables:
    """From the sites, with any leading axes. `noise` is the s that multiplies Λ."""
    found = {}
    sds, correlations = [], []
    for factor, root in zip(dependence.factors, dependence.roots(sites), strict=True):
        root = factor.to_user() @ root
        sd = np.linalg.norm(root, axis=-1)
        root /= sd[..., None]
        sds.append(unit * np.asarray(noise)[..., None] * sd)
        correlations.append((root @ root.mT)[..., *np.tril_indices(factor.terms, -1)])
    if sds:
        found["random_sd"] = Variable(("random_term",), np.concatenate(sds, axis=-1))
    if dependence.n_terms > len(sds):
        found["random_correlation"] = Variable(("random_pair",), np.concatenate(correlations, -1))
    if EFFECT in sites:
        effects = flattened(user_effects(dependence, sites[EFFECT], unit))
        found[EFFECT] = Variable(("random_level",), effects)
    if dependence.order:
        found["ar_coef"] = Variable(("lag",), coefficients_from(sites[SERIAL]))
    return found


def _roots(covariances: Floats) -> Floats:
    """Square roots of matrices that rounding may have left all but singular."""
    sds = np.sqrt(np.einsum("...aa->...a", covariances).clip(min=1e-300))[..., None]
    variances, axes = np.linalg.eigh(covariances / sds / sds.mT)
    return sds * axes * np.sqrt(variances.clip(min=0.0))[..., None, :]


class Moments(NamedTuple):
    """What is kept of a factor that has too many levels for their draws."""

    mean: Floats  # (level, term)
    covariance: Floats  # (level, term, term)


@dataclass(frozen=True, eq=False)
class Effects:
    """Each factor's draws as (..., level, term), or its moments. `lead` is the draws' shape."""

    dependence: Dependence
    factors: list[Floats | Moments]
    lead: tuple[int, ...]
    seed: tuple[int, ...] = ()  # of the draws that stand in for a condensed factor's

    def means(self) -> list[Floats]:
        """Each factor's, as (level, term)."""
        axes = tuple(range(len(self.lead)))
        return [x.mean if isinstance(x, Moments) else x.mean(axis=axes) for x in self.factors]

    def averaged(self) -> "Effects":
        """The means, with no leading axis."""
        return replace(self, factors=list(self.means()), lead=())

    def take(self, index: tuple[int | slice, ...]) -> "Effects":
        """Some of the draws."""
        factors = [x if isinstance(x, Moments) else x[index] for x in self.factors]
        taken = np.arange(np.prod(self.lead)).reshape(self.lead)[index]
        return Effects(self.dependence, factors, taken.shape, (*self.seed, int(taken.min())))

    def _of_levels(self, k: int, levels: Ints) -> Floats:
        own = self.factors[k]
        if not isinstance(own, Moments):
            return own[..., levels, :]
        # Normal draws in opposite pairs, so that their mean is the running mean.
        count, shape = int(np.prod(self.lead)), own.mean[levels].shape
        half = np.random.default_rng([k, *self.seed]).standard_normal((count // 2, *shape))
        noise = np.concatenate([half, -half, np.zeros((count % 2, *shape))])
        noise = np.einsum("gab,...gb->...ga", _roots(own.covariance[levels]), noise)
        return own.mean[levels] + noise.reshape(*self.lead, *shape)

    def _part(self, codes: Ints, slopes: Sequence[Floats], fresh: "Fresh | None") -> Floats:
        total = np.zeros((*self.lead, codes.shape[1]))
        for k, factor in enumerate(self.dependence.factors):
            levels, where = np.unique(codes[k], return_inverse=True)
            known = self._of_levels(k, levels[levels < factor.levels])
            new = np.zeros((*self.lead, levels.size - known.shape[-2], factor.terms))
            if fresh is not None and new.size:
                new = fresh.rng.standard_normal(new.shape) @ fresh.root(self.dependence, k).mT
            effects = np.concatenate([known, new], axis=-2)
            total += effects[..., where, 0]
            for a, lever in enumerate(slopes[k], 1):
                total += effects[..., where, a] * lever
        return total

    def part(self, table: Table, fresh: "Fresh | None" = None) -> Floats:
        """Their part of some rows' linear predictor. A new level has none, or a `fresh` draw."""
        slopes = [table.values[:, factor.slopes].T for factor in self.dependence.factors]
        return self._part(table.clusters.T, slopes, fresh)

    def training_part(self) -> Floats:
        """The same for the training rows."""
        dependence = self.dependence
        slopes = [
            factor.center[:, None] + factor.scale[:, None] * dependence.levers[place.terms][1:]
            for factor, place in zip(dependence.factors, dependence.places, strict=True)
        ]
        return self._part(dependence.codes, slopes, None)


class Fresh(NamedTuple):
    """The source of a new level's effects."""

    group: Dataset
    rng: Generator

    def root(self, dependence: Dependence, k: int) -> Floats:
        """That of a factor's covariance matrix, under each draw."""
        place = dependence.places[k]
        sd = self.group["random_sd"].values[..., place.terms, None]
        d = sd.shape[-2]
        lower = np.zeros((*sd.shape[:-1], d))
        if d > 1:
            correlations = self.group["random_correlation"].values[..., place.pairs]
            lower[..., *np.tril_indices(d, -1)] = correlations
        return sd * _roots(lower + lower.mT + np.eye(d))


def gathered(
    dependence: Dependence, drawn: Floats, moments: Mapping[int, Moments], seed: tuple[int, ...]
) -> Effects:
    """From the `moments` of any condensed factors, and the others' draws one after another."""
    factors: list[Floats | Moments] = []
    lead = drawn.shape[:-1]
    for k, factor in enumerate(dependence.factors):
        if k in moments:
            factors.append(moments[k])
            continue
        own, drawn = np.split(drawn, [factor.levels * factor.terms], axis=-1)
        factors.append(own.reshape(*lead, factor.levels, factor.terms))
    return Effects(dependence, factors, lead, seed)


def effects_in(group: Dataset, dependence: Dependence | None) -> Effects | None:
    """The effects in a posterior group, if the fit has any."""
    if dependence is None or not dependence.factors:
        return None
    moments = {
        k: Moments(group[f"{MEANS}_{k}"].values, group[f"{COVARIANCES}_{k}"].values)
        for k in range(len(dependence.factors))
        if f"{MEANS}_{k}" in group.coords
    }
    sds = group["random_sd"].values
    drawn = group[EFFECT].values if EFFECT in group else sds[..., :0]
    return gathered(dependence, drawn, moments, (abs(hash(sds.sum())),))
