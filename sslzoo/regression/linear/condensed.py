"""Sampling a very wide linear model: draws for some columns, and running means for all."""

import warnings
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.callers import users_level
from sslzoo.core.draws import MEAN, Draws, Labels, Variable
from sslzoo.core.sampling.chains import Chain, stack_draws
from sslzoo.core.sampling.posterior import GRADIENT_METHODS, Plan, Settings, coordinates
from sslzoo.hints import Dataset, ResultLike
from sslzoo.incomplete.columns.sampling import AMOUNTS
from sslzoo.inputs.gaussian import least_squares
from sslzoo.inputs.sparse import SparseRows, product
from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.options import listing
from sslzoo.regression.dependence.effects import effects_in
from sslzoo.regression.dependence.structure import EFFECT, PARTIAL, SCALE, SERIAL
from sslzoo.regression.linear.response import Gaussian
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Forecast
from sslzoo.regression.parts.selection import ColumnSelection
from sslzoo.regression.posterior import RegressionPosterior
from sslzoo.regression.predict import parameter_draws
from sslzoo.regression.state import AnyRegression, Coefficients

# Beyond this many draws of coefficients a result is condensed, to no more than this many columns.
_MOST_DRAWS = 25_000_000
_MOST_COLUMNS = 2000
_PILOT = 100  # sweeps that look for the columns that matter
_USER = (
    "user:"  # keeps finished variables apart from the standardised ones that the likelihood reads
)

# Those that are kept as they are.
_SITES = "sigma", "theta", "lambda1", SCALE, PARTIAL, SERIAL, EFFECT, MEAN + AMOUNTS

_Whole = RegressionPosterior[Basis, Gaussian, ColumnSelection]


def columns_to_keep(whole: _Whole, settings: Settings, rng: Generator) -> Ints | None:
    """The columns whose draws are kept, if the result is to be condensed."""
    state = whole.state
    keep = settings.keep
    selected = np.flatnonzero(state.selected)
    n_draws = settings.chains * settings.schedule.draws
    if settings.keeps_all:
        return None
    if keep is not None:
        return np.union1d(state.schema.find(keep, "keep"), selected).astype(np.int64)
    if n_draws * state.schema.width <= _MOST_DRAWS or settings.method in GRADIENT_METHODS:
        return None
    scores = [_pilot_inclusion(replace(whole, lambda0=None), rng)]
    columns, y, norms = least_squares(state.design, state.response.scaled_y, 1.0)[0][:3]
    for residual in (y, residual_of(columns, y, state.top.beta)):
        scores.append(state.design.scatter(np.abs(columns @ residual) / np.sqrt(norms), 0.0))
    ranks = np.min([np.argsort(np.argsort(-score)) for score in scores], axis=0)
    return np.union1d(np.argsort(ranks)[: min(_MOST_COLUMNS, _MOST_DRAWS // n_draws)], selected)


def _pilot_inclusion(whole: _Whole, rng: Generator) -> Floats:
    """The largest slab probability that each column reaches in a short run."""
    chain = whole.gibbs(_PILOT)(whole.start(None), rng)
    largest = np.zeros(whole.state.schema.width)
    for _ in range(_PILOT):
        draw = chain.advance(1)
        largest = np.maximum(largest, whole.inclusion(draw)[0])
    return largest


class CondensedChain(NamedTuple):
    """A chain whose draws are turned into the user's units, and cut down, as they are made."""

    chain: Chain
    whole: _Whole
    kept: Ints
    fitted: bool  # whether to keep each draw's linear predictor

    def _condensed(self, draw: Draws) -> Draws:
        own = {name: x.values[0, 0] for name, x in self.whole.coefficient_variables(draw).items()}
        beta, inclusion = own["beta"], own["inclusion"]
        level = own.get("intercept", 0.0) + beta @ self.whole.state.design.center
        own |= {"beta": beta[self.kept], "inclusion": inclusion[self.kept], "level": level}
        out = {_USER + name: x for name, x in own.items()}
        out |= {MEAN + "beta": beta, MEAN + "square": beta**2, MEAN + "inclusion": inclusion}
        return out | ({"eta": self.whole.predictor(draw)[0, 0]} if self.fitted else {})

    def advance(self, n: int) -> Draws:
        """The next n draws, condensed singly so that rounding does not depend on n."""
        draws = self.chain.advance(n)
        singles = ({name: x[None, t : t + 1] for name, x in draws.items()} for t in range(n))
        out = stack_draws([self._condensed(draw) for draw in singles])
        return out | {name: draws[name] for name in _SITES if name in draws}


def _kept_group(whole: _Whole, kept: Ints, draws: Draws) -> Dataset:
    from sslzoo.core.sampling.to_arviz import dataset

    coords = coordinates(whole)
    dims = {"beta": ("feature",), "inclusion": ("feature",), "theta": ("theta_group",)}
    finished = {key.removeprefix(_USER): x for key, x in draws.items() if key.startswith(_USER)}
    variables = {
        name: Variable(dims[name] if x.ndim == 3 else (), x) for name, x in finished.items()
    }
    variables |= whole.dependence_variables(draws)
    return dataset(variables, {**coords, "feature": [coords["feature"][j] for j in kept]})


def _groups(whole: _Whole, kept: Ints, draws: Draws) -> dict[str, Dataset]:
    from sslzoo.core.sampling.to_arviz import dataset

    coords = whole.labels().coords
    names = coords["feature"]
    mean, square, inclusion = (
        draws[MEAN + x].mean(axis=(0, 1)) for x in ("beta", "square", "inclusion")
    )
    is_kept = np.isin(np.arange(mean.size), kept)
    sd = np.sqrt(np.maximum(square - mean**2, 0.0))
    running = {"mean": mean, "sd": sd, "inclusion": inclusion, "kept": is_kept}
    message = (
        f"The result has draws for {kept.size:,} of the {mean.size:,} columns, and its group "
        "running_means has the mean, sd and inclusion probability of all."
    )
    if missed := [names[j] for j in np.flatnonzero((inclusion > 0.05) & ~is_kept).tolist()]:
        message += f" Add {listing(missed)} to keep=: they matter and have no draws."
    warnings.warn(message, stacklevel=users_level())
    by_feature = {name: Variable(("feature",), x) for name, x in running.items()}
    return {
        "posterior": _kept_group(whole, kept, draws),
        "running_means": dataset(by_feature, coords, drawn=False),
    }


def condense(plan: Plan, whole: _Whole, kept: Ints, fitted: bool) -> Plan:
    """The plan with its chains and its result wrapped, so that only `kept` columns have draws."""

    def make(start: Draws, rng: Generator) -> Chain:
        return CondensedChain(plan.make(start, rng), whole, kept, fitted)

    return Plan(make, kept.size, partial(_groups, whole, kept), partial(_kept_group, whole, kept))


def is_condensed(group: Dataset) -> bool:
    """Whether a posterior group has draws for only some columns."""
    return "level" in group


def with_running_means(result: ResultLike, group: Dataset, labels: Labels) -> Dataset:
    """A condensed result's group, checked, with the running means as coordinates ``all_*``."""
    from sslzoo.core.sampling.to_arviz import check_labels

    if "all_mean" in group.coords:
        return group
    if (running := getattr(result, "running_means", None)) is None:
        raise ValueError("posterior is condensed, so pass the whole result of sample().")
    check_labels(running, labels)
    extra = {f"all_{name}": ("column", x.values) for name, x in running.data_vars.items()}
    return group.assign_coords(extra).transpose("chain", "draw", ...)


def mean_coefficients(state: AnyRegression, group: Dataset) -> Coefficients:
    """The posterior means of all the coefficients."""
    mean = group["all_mean"].values
    effects = effects_in(group, state.dependence)
    intercept = group["level"].values.mean() - mean @ state.design.center
    return Coefficients(mean, intercept, effects and effects.averaged())


def condensed_forecast(state: AnyRegression, values: Floats, group: Dataset) -> Forecast:
    """Columns with no draws stay at their means, and the variance that they add joins σ²."""
    kept, values = group["all_kept"].values, state.features(values)
    centre = state.design.center
    mean = group["all_mean"].values * ~kept
    variance = group["all_sd"].values ** 2 * ~kept
    beta = group["beta"].values
    level = group["level"].values - beta @ centre[kept] - mean @ centre
    eta = state.predictor(values[:, np.flatnonzero(kept)], Coefficients(beta, level))
    if isinstance(values, SparseRows):
        added = values.multiply(values) @ variance - 2.0 * values @ (centre * variance)
        added = np.maximum(added + centre**2 @ variance, 0.0)
    else:
        added = np.array([np.square(row - centre) @ variance for row in values])
    sigma = np.sqrt(parameter_draws(state, group)["sigma"] ** 2 + added)
    return Forecast(eta + product(mean, values), {"sigma": sigma})
