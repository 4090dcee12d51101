"""How a fit's rows depend on each other, and the parameters of that.

A *factor* is a column of labels, each of which is a *level*. Every level has an effect for each of
the factor's *terms*: an intercept, and any slopes. A term's *lever* is what its effect multiplies,
which is 1 or a standardised column. With s = σ for a Gaussian response, and otherwise 1::

    a level's effects ~ Normal(0, s² ΛΛᵀ),   Λ = diag(scales) · (the root of a correlation matrix)
    scale ~ HalfCauchy(1),   correlation matrix ~ uniform, which is LKJ(1)

A correlation matrix is held as partial correlations, which under that prior are independent, and
Beta(shape, shape) between −1 and 1. Those of autoregressive errors have the shape 1.

The engines hold x = (the log scales, and then the atanh of every partial correlation), and all the
effects in one vector u: by factor, then by level, and then by term.
"""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.sparse import csr_array, hstack

from sslzoo.core.draws import Draws
from sslzoo.core.prior.hyperpriors import Hyperprior, Hyperpriors
from sslzoo.inputs.schema import Schema
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.dependence.autoregression import Lags, lags_of
from sslzoo.storage.fields import WHOLE, Array, ByRow, Indices, ListOf, RecordOf
from sslzoo.storage.withheld import Withheld

TREATMENT = "treatment"  # as a slope, it is the column after the encoded ones
# The names of the sites.
SCALE, PARTIAL, SERIAL, EFFECT = "random_scale", "random_partial", "ar_partial", "random_effect"
STANDARD = "random_z"  # the effects before Λ and s multiply them


def lkj_shapes(terms: int) -> Floats:
    """The shapes of the partial correlations among so many terms, by row of the lower triangle."""
    return 0.5 * (terms - np.tril_indices(terms, -1)[1])


def spread_root(scales: Floats, partials: Floats, xp: ModuleType = np) -> Floats:
    """Λ, with NumPy or JAX. Leading axes are kept."""
    d = scales.shape[-1]
    places = np.eye(d * d)[np.ravel_multi_index(np.tril_indices(d, -1), (d, d))]
    lower = (partials @ places).reshape(*partials.shape[:-1], d, d)
    # Each entry takes its share of the variance that the row's earlier ones have left.
    left = xp.exp(0.5 * xp.log1p(-(lower**2)) @ np.triu(np.ones((d, d)), 1))
    return scales[..., None] * (lower + np.eye(d)) * left


class Factor(NamedTuple):
    """A column of labels, and its slopes."""

    levels: int
    slopes: Ints  # among the encoded columns
    center: Floats  # of each of those
    scale: Floats

    @property
    def terms(self) -> int:
        """How many effects a level has."""
        return 1 + self.slopes.size

    def to_user(self) -> Floats:
        """The matrix that turns a level's effects into those for the columns as they were given."""
        matrix = np.diag(np.append(1.0, 1.0 / self.scale))
        matrix[0, 1:] = -self.center / self.scale
        return matrix


class Place(NamedTuple):
    """Where one factor's values stand among those of all."""

    terms: slice
    pairs: slice  # of its terms
    effects: slice


@dataclass(frozen=True, eq=False)
class Dependence:
    """The factors, in the order of their columns in X, and the order of any autoregression."""

    factors: list[Factor]
    order: int
    series_factor: int  # the one whose levels are separate series, or −1
    codes: Ints  # (factors, rows)
    levers: Floats  # (terms, rows)

    @cached_property
    def places(self) -> list[Place]:
        """Of each factor."""
        sizes = [(d := x.terms, d * (d - 1) // 2, d * x.levels) for x in self.factors]
        ends = np.cumsum([(0, 0, 0), *sizes], axis=0).tolist()
        return [Place(*map(slice, ends[k], ends[k + 1])) for k in range(len(sizes))]

    @cached_property
    def n_terms(self) -> int:
        """Of all the factors."""
        return sum(factor.terms for factor in self.factors)

    @cached_property
    def n_effects(self) -> int:
        """The length of u."""
        return sum(factor.terms * factor.levels for factor in self.factors)

    @cached_property
    def shapes(self) -> Floats:
        """Those of the priors of all the partial correlations."""
        return np.concatenate([*(lkj_shapes(x.terms) for x in self.factors), np.ones(self.order)])

    @cached_property
    def vector_shapes(self) -> Floats:
        """Of all of x: each exp(2x) is a ratio of two Gamma(shape) variables."""
        return np.append(np.full(self.n_terms, 0.5), self.shapes)

    @cached_property
    def matrix(self) -> csr_array:
        """Z, where Zu is the effects' part of the training rows' linear predictor."""
        n = self.codes.shape[1]
        parts = [csr_array((n, 0))]
        for factor, place, codes in zip(self.factors, self.places, self.codes, strict=True):
            d = factor.terms
            columns = (d * codes[:, None] + np.arange(d)).ravel()
            entries = self.levers[place.terms].T.ravel(), columns, d * np.arange(n + 1)
            parts.append(csr_array(entries, shape=(n, d * factor.levels)))
        return csr_array(hstack(parts))

    @cached_property
    def lags(self) -> Lags:
        """Of the training rows."""
        return lags_of(self.series, self.order)

    @property
    def series(self) -> Ints:
        """The series that each training row is in."""
        return self.codes[self.series_factor] if self.factors else self.codes.sum(axis=0)

    def lags_for(self, table: Table) -> Lags:
        """Of any rows."""
        one = np.zeros(len(table.values), np.int64)
        return lags_of(table.clusters[:, self.series_factor] if self.factors else one, self.order)

    def part(self, effects: Floats) -> Floats:
        """Zu. Leading axes are kept."""
        lead = effects.shape[:-1]
        stacked = effects.reshape(int(np.prod(lead)), self.n_effects)
        return (self.matrix @ stacked.T).T.reshape(*lead, -1)

    def by_factor(self, effects: Floats) -> Iterator[Floats]:
        """Views of u with the axes (..., level, term)."""
        for factor, place in zip(self.factors, self.places, strict=True):
            yield effects[..., place.effects].reshape(*effects.shape[:-1], -1, factor.terms)

    def sites(self, x: Floats) -> Draws:
        """x as the sites of the NumPyro function. It has no site of size 0."""
        partials = np.tanh(x[self.n_terms :])
        split = partials.size - self.order
        found = {SCALE: np.exp(x[: self.n_terms]), PARTIAL: partials[:split]}
        return {name: v for name, v in (found | {SERIAL: partials[split:]}).items() if v.size}

    def vector(self, sites: Mapping[str, Floats]) -> Floats:
        """The inverse of `sites`."""
        partials = np.append(sites.get(PARTIAL, ()), sites.get(SERIAL, ()))
        return np.append(np.log(sites.get(SCALE, ())), np.arctanh(partials))

    def roots(self, sites: Mapping[str, Floats]) -> list[Floats]:
        """Each factor's Λ. Leading axes of the sites are kept."""
        if not self.factors:
            return []
        scales = sites[SCALE]
        partials = sites.get(PARTIAL, scales[..., :0])
        return [spread_root(scales[..., x.terms], partials[..., x.pairs]) for x in self.places]

    def standardised(self, sites: Mapping[str, Floats], effects: Floats) -> Floats:
        """Λ⁻¹u."""
        pairs = zip(self.roots(sites), self.by_factor(effects), strict=True)
        return np.concatenate([[], *(np.linalg.solve(root, u.T).T.ravel() for root, u in pairs)])

    def hyperpriors(self) -> Hyperpriors:
        """The priors of the sites."""
        shapes = self.shapes[: self.shapes.size - self.order]
        found = {
            SCALE: Hyperprior(stats.halfcauchy(), (self.n_terms,)),
            PARTIAL: Hyperprior(stats.beta(shapes, shapes, -1, 2), shapes.shape),
            SERIAL: Hyperprior(stats.uniform(-1, 2), (self.order,)),
        }
        return {name: prior for name, prior in found.items() if prior.shape[0]}

    def names(self, schema: Schema) -> list[tuple[Hashable, list[Hashable]]]:
        """Each factor's name, and those of its slopes."""
        columns = [*schema.encoded_names, TREATMENT]
        return [
            (schema.names[j], [columns[k] for k in factor.slopes])
            for j, factor in zip(sorted(schema.clusters), self.factors, strict=True)
        ]


def _rows_agree(dependence: Dependence) -> bool:
    factors, codes = dependence.factors, dependence.codes
    if dependence.order < 0 or not -1 <= dependence.series_factor < len(factors):
        return False
    if isinstance(codes, Withheld):
        return True
    levels = np.array([factor.levels for factor in factors]).reshape(-1, 1)
    known = bool(((codes >= 0) & (codes < levels)).all())
    return known and len(dependence.levers) == dependence.n_terms


_FACTOR = RecordOf(
    "factor",
    Factor,
    levels=WHOLE,
    slopes=Indices(None, "column"),
    center=Array(None),
    scale=Array(None),
).such_that(lambda factor: factor.slopes.size == factor.center.size == factor.scale.size)

DEPENDENCE = RecordOf(
    "dependence",
    Dependence,
    factors=ListOf(_FACTOR, "factor"),
    order=WHOLE,
    series_factor=WHOLE,
    codes=ByRow(Array("factor", "row", dtype=np.signedinteger)),
    levers=ByRow(Array(None, "row")),
).such_that(_rows_agree)
