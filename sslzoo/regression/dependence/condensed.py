"""Sampling a factor with very many levels: running moments of its effects, in place of draws."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import MEAN, Draws, Variable
from sslzoo.core.sampling.chains import Chain
from sslzoo.core.sampling.posterior import Plan, Settings
from sslzoo.hints import Dataset, ResultLike
from sslzoo.inputs.schema import Schema
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.dependence.effects import (
    COVARIANCES,
    MEANS,
    Effects,
    Moments,
    flattened,
    gathered,
    level_labels,
    user_effects,
)
from sslzoo.regression.dependence.structure import EFFECT, SCALE, STANDARD, Dependence

_MOST_LEVELS = 2000
_KEPT = "user:random_effect"  # the draws of the other factors' effects


def factors_to_condense(dependence: Dependence, settings: Settings) -> list[int]:
    """Those with many levels, unless every draw was asked for."""
    factors = [] if settings.keeps_all else dependence.factors
    return [k for k, factor in enumerate(factors) if factor.levels > _MOST_LEVELS]


class _Condenser(NamedTuple):
    dependence: Dependence
    schema: Schema
    unit: float
    condensed: Sequence[int]
    predictor: Callable[[Draws], Floats] | None  # if each draw's is to be kept

    def shorten(self, draws: Draws) -> Draws:
        out = {name: x for name, x in draws.items() if name not in (EFFECT, STANDARD)}
        if self.predictor is not None:  # singly, so that rounding does not depend on their number
            singles = ({name: x[t] for name, x in draws.items()} for t in range(len(draws[EFFECT])))
            out["eta"] = np.array([self.predictor(draw) for draw in singles])
        effects = user_effects(self.dependence, draws[EFFECT], self.unit)
        for k in self.condensed:
            out[f"{MEAN}effect {k}"] = effects[k]
            out[f"{MEAN}product {k}"] = effects[k][..., None] * effects[k][..., None, :]
        kept = [own for k, own in enumerate(effects) if k not in self.condensed]
        return out | ({_KEPT: flattened(kept)} if kept else {})

    def with_kept(self, group: Dataset, draws: Draws) -> Dataset:
        from sslzoo.core.sampling.to_arviz import dataset

        if _KEPT not in draws:
            return group
        labels = level_labels(self.dependence, self.schema)
        kept = [x for k, own in enumerate(labels) if k not in self.condensed for x in own]
        effects = {EFFECT: Variable(("random_level",), draws[_KEPT])}
        return group.merge(dataset(effects, {"random_level": kept}))

    def running_means(self, draws: Draws) -> Dataset:
        from sslzoo.core.sampling.to_arviz import dataset

        labels = level_labels(self.dependence, self.schema)
        moments = _moments(self.dependence, draws).values()
        width = max(x.mean.shape[1] for x in moments)
        rows = [x.covariance.reshape(x.mean.size, -1) for x in moments]
        padded = [np.pad(x, ((0, 0), (0, width - x.shape[1]))) for x in rows]
        variances = np.concatenate([np.einsum("gaa->ga", x.covariance).ravel() for x in moments])
        variables = {
            "mean": Variable(("random_level",), flattened([x.mean for x in moments])),
            "sd": Variable(("random_level",), np.sqrt(variances.clip(min=0.0))),
            "covariance": Variable(("random_level", "within_level"), np.vstack(padded)),
        }
        coords = {"random_level": [x for k in self.condensed for x in labels[k]]}
        return dataset(variables, coords, drawn=False)


class _CondensedChain(NamedTuple):
    chain: Chain
    condenser: _Condenser

    def advance(self, n: int) -> Draws:
        return self.condenser.shorten(self.chain.advance(n))


def _moments(dependence: Dependence, draws: Draws) -> dict[int, Moments]:
    found = {}
    for k in range(len(dependence.factors)):
        if f"{MEAN}effect {k}" in draws:
            mean, product = (
                draws[f"{MEAN}{x} {k}"].mean(axis=(0, 1)) for x in ("effect", "product")
            )
            found[k] = Moments(mean, product - mean[..., None] * mean[..., None, :])
    return found


def drawn_effects(dependence: Dependence | None, draws: Draws, unit: float) -> Effects | None:
    """The effects among the chains' draws, condensed or not, if the fit has any."""
    if dependence is None or not dependence.factors:
        return None
    if EFFECT in draws:
        effects = user_effects(dependence, draws[EFFECT], unit)
        return Effects(dependence, list(effects), draws[EFFECT].shape[:-1])
    kept = draws.get(_KEPT, draws[SCALE][..., :0])
    return gathered(dependence, kept, _moments(dependence, draws), ())


def condense_effects(
    plan: Plan,
    dependence: Dependence,
    schema: Schema,
    unit: float,
    condensed: Sequence[int],
    predictor: Callable[[Draws], Floats] | None,
) -> Plan:
    """The plan with its chains and its result wrapped, so that these factors have no draws."""
    condenser = _Condenser(dependence, schema, unit, condensed, predictor)

    def make(start: Draws, rng: Generator) -> Chain:
        return _CondensedChain(plan.make(start, rng), condenser)

    def groups(draws: Draws) -> dict[str, Dataset]:
        found = plan.groups(draws)
        posterior = condenser.with_kept(found["posterior"], draws)
        return found | {"posterior": posterior, "random_means": condenser.running_means(draws)}

    def watched(draws: Draws) -> Dataset:
        return condenser.with_kept(plan.watched(draws), draws)

    factors = enumerate(dependence.factors)
    kept = sum(x.levels * x.terms for k, x in factors if k not in condensed)
    return Plan(make, max(plan.size, kept), groups, watched)


def with_moments(
    result: ResultLike, group: Dataset, dependence: Dependence, schema: Schema
) -> Dataset:
    """A result's group, checked against the fit's levels, with any moments as coordinates."""
    drawn = group["random_level"].values.tolist() if EFFECT in group else []
    running = getattr(result, "random_means", None)
    others = [] if running is None else running["random_level"].values.tolist()
    first = 0
    for k, labels in enumerate(level_labels(dependence, schema)):
        if drawn[: len(labels)] == labels:
            del drawn[: len(labels)]
        elif running is not None and others[first : first + len(labels)] == labels:
            own, d = slice(first, first + len(labels)), dependence.factors[k].terms
            dims = f"level {k}", f"term {k}", f"other term {k}"
            mean, covariance = running["mean"].values[own], running["covariance"].values[own, :d]
            group = group.assign_coords(
                {
                    f"{MEANS}_{k}": (dims[:2], mean.reshape(-1, d)),
                    f"{COVARIANCES}_{k}": (dims, covariance.reshape(-1, d, d)),
                }
            )
            first = own.stop
        elif f"{MEANS}_{k}" not in group.coords:
            raise ValueError(
                "posterior lacks the effects of this fit's clusters. Pass the whole result of the "
                "fit's own sample()."
            )
    return group
