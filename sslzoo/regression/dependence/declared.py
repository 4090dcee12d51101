"""The options `random_effects` and `autoregressive`, checked against the rows."""

from numbers import Integral
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from sslzoo import options
from sslzoo.core.search.tuning import Folds
from sslzoo.hints import ColumnsLike, Names, RandomEffectsLike
from sslzoo.inputs.clusters import read_random_effects
from sslzoo.inputs.design import standardize_rows
from sslzoo.inputs.names import listed
from sslzoo.inputs.schema import Training
from sslzoo.inputs.tables import Table, refuse_columns
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.options import listing
from sslzoo.regression.dependence.autoregression import lags_of
from sslzoo.regression.dependence.structure import TREATMENT, Dependence, Factor
from sslzoo.regression.likelihoods.family import Family
from sslzoo.regression.parts.rows import Observed


def is_nested(inner: Ints, outer: Ints | Floats) -> bool:
    """Whether the rows of each inner level all have one value of `outer`."""
    some = np.zeros(inner.max() + 1, outer.dtype)
    some[inner] = outer
    return bool((some[inner] == outer).all())


class Declared(NamedTuple):
    """What the user has said of the rows. The factors are in the order of their columns in X."""

    names: Names
    levels: list[int]
    slopes: list[Ints]
    order: int
    series_factor: int

    def on(self, table: Table, weights: Floats) -> Dependence:
        """The dependence of these rows, which all have positive weight."""
        factors = []
        levers: list[Floats] = [np.zeros((0, weights.size))]
        for levels, slopes in zip(self.levels, self.slopes, strict=True):
            columns = np.array(table.values[:, slopes].T, order="C")
            center, spread = standardize_rows(columns, weights, True, True)
            if not spread.all():
                names = listing(table.names[j] for j in slopes[spread == 0])
                raise ValueError(f"random_effects has a slope on {names}, which is constant.")
            factors.append(Factor(levels, slopes, center, spread))
            levers += [np.ones((1, weights.size)), columns]
        codes = table.clusters.T.reshape(len(factors), weights.size)
        return Dependence(
            factors, self.order, self.series_factor, np.ascontiguousarray(codes), np.vstack(levers)
        )

    def check(self, dependence: Dependence, family: Family, observed: Observed) -> None:
        """Refuse a response that cannot have this dependence."""
        if self.order and not family.quadratic:
            raise ValueError(
                f"autoregressive is for a Gaussian response, and this one is {family.name}."
            )
        if observed.event.size:  # survival times may tie, and may have a frailty for each row
            pairs = zip(self.names, dependence.codes, strict=True)
            if lost := [name for name, codes in pairs if is_nested(observed.stratum, codes)]:
                raise ValueError(
                    f"The strata's baselines already hold any effects of {listing(lost)}. Leave it "
                    "out of random_effects, or out of strata."
                )
            return
        # A noise level of the family's own would be the same thing as an effect for each row.
        has_noise = family.has_dispersion or np.isin(observed.y, (0, 1)).all()
        for name, codes in zip(self.names, dependence.codes, strict=True):
            if np.bincount(codes).max() == 1:
                if has_noise:
                    raise ValueError(
                        f"random_effects names {name!r}, which has another value in every row. "
                        "Its effects cannot be told from the noise."
                    )
            elif is_nested(codes, observed.y):
                raise ValueError(
                    f"y does not vary within any level of {name!r}. Fit one row for each level, "
                    "and leave it out of random_effects."
                )


def _slopes(training: Training, wanted: ColumnsLike) -> Ints:
    schema = training.schema
    items = [] if wanted is None else listed(wanted, schema.names)
    # The causal model's table has one more column than X.
    treated = training.table.values.shape[1] > schema.width and TREATMENT not in schema.names
    own = [x for x in items if not (treated and isinstance(x, str) and x == TREATMENT)]
    slopes = np.array(schema.find(own, "random_effects, as a slope,"), dtype=np.int64)
    for j in schema.source[slopes].tolist():
        if j not in schema.dummies and len(schema.levels.get(j, ())) > 2:
            raise ValueError(
                f"random_effects has a slope on the category {schema.names[j]!r}. Code it as 0/1 "
                "columns first."
            )
    return slopes if len(own) == len(items) else np.append(slopes, schema.width)


def _series_factor(clusters: Ints, named: list[int]) -> int:
    """The factor that was named first, or the finest of any that are nested in it."""
    finest = named[0] if named else -1
    for k in named * 2:
        finest = k if is_nested(clusters[:, k], clusters[:, finest]) else finest
    return finest


def _check_series(series: Ints, weights: Floats, order: int) -> None:
    if not np.allclose(weights, 1.0):
        raise ValueError(
            "autoregressive takes a sample_weight of only 1 or 0, since a row of a series has no "
            "copies."
        )
    if (full := np.count_nonzero(lags_of(series, order).depth == order)) <= order:
        raise ValueError(
            f"autoregressive={order} is too high: only {full} row(s) have that many before them "
            "in their series."
        )


def read_dependence(
    training: Training, random_effects: RandomEffectsLike, autoregressive: int
) -> Declared | None:
    """What the two options declare, if anything."""
    schema, table, weights = training
    slopes = read_random_effects(random_effects, schema.labels, schema.p)
    order = options.count(autoregressive, "autoregressive", 0)
    if not (slopes or order):
        return None
    if issparse(table.values):
        raise TypeError("autoregressive does not take a sparse X. Use X.toarray().")
    columns = sorted(slopes)
    if single := [schema.names[j] for j in columns if schema.clusters[j].size < 2]:
        raise ValueError(f"random_effects names {listing(single)}, which has only one level.")
    counted = weights > 0
    clusters = table.take(counted).clusters if slopes else np.zeros((counted.sum(), 1), int)
    series_factor = _series_factor(clusters, [columns.index(j) for j in slopes])
    if order:
        _check_series(clusters[:, series_factor], weights[counted], min(order, weights.size))
    return Declared(
        [schema.names[j] for j in columns],
        [schema.clusters[j].size for j in columns],
        [_slopes(training, slopes[j]) for j in columns],
        order,
        series_factor,
    )


def refuse_gaps_in_slopes(table: Table, slopes: list[Ints]) -> None:
    """Refuse gaps in a column on which the clusters have slopes of their own."""
    sloped = np.isin(np.arange(table.values.shape[1]), [j for own in slopes for j in own])
    flaw = "has gaps, and a slope in random_effects. Drop those rows, or that slope"
    refuse_columns(sloped & np.isnan(table.values).any(axis=0), table, "X", flaw)


def dependent_folds(folds: Folds, declared: Declared, table: Table, weights: Floats) -> Folds:
    """A number of folds tests later rows on earlier ones, or else keeps each cluster together.

    A splitter that takes groups is given the clusters.
    """
    counted = np.flatnonzero(weights)
    series: Ints = np.zeros(weights.size, np.int64)
    if declared.names:
        series = table.clusters[:, declared.series_factor]
    if folds.cv is not None and not isinstance(folds.cv, Integral):
        takes_groups = get_routing_for_object(check_cv(folds.cv)).consumes("split", ["groups"])
        return folds._replace(groups=series) if takes_groups and declared.names else folds
    count = options.count(5 if folds.cv is None else folds.cv, "cv", 2)
    series = series[counted]
    if declared.order:
        # The first third of each series only trains, and each fold tests a part of the rest.
        order = np.argsort(series, stable=True)
        elapsed = (np.argsort(order) - series[order].searchsorted(series)) / np.bincount(series)[
            series
        ]
        part = np.floor(count * (1.5 * elapsed - 0.5))
        splits = [(part < k, part == k) for k in range(count)]
    elif series.max() >= 2 * count - 1:
        splits = list(GroupKFold(count).split(series, groups=series))
    else:  # too few clusters to spare any, so each gives rows to every fold
        part = np.argsort(np.argsort(series, stable=True)) % count
        splits = [(part != k, part == k) for k in range(count)]
    return folds._replace(cv=[(counted[train], counted[test]) for train, test in splits])
