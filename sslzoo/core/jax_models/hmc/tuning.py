"""What the warm-up learns, and when. After it nothing changes, so the chain is exact."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc_util import dual_averaging

from sslzoo.core.jax_models.flat_model import Rates
from sslzoo.core.jax_models.hmc.frame import Space
from sslzoo.core.jax_models.hmc.survey import Survey, blank, survey_at, variances
from sslzoo.core.jax_models.hmc.trajectory import Metric

# The shares of the warm-up at which the model is surveyed. Each survey ends a window of draws.
_SURVEYS = (0.0, 0.02, 0.06, 0.15, 0.35, 0.8)
_STILL = 0.02  # until here nothing jumps, so that an intercept or a noise level can settle first
_SETTLED = 0.15  # windows that begin earlier show the way from the start, and not the posterior

_JUMPS = (4, 64)  # the fewest and the most flips in an iteration, and likewise swaps
_FLIPS = 2  # for each unit that would change component
_SWAPS = 3  # for each member of the slab

_begin_averaging, _average = dual_averaging()


class Window(NamedTuple):
    """Running means over the draws since the last survey."""

    n: Array
    mean: Array  # of the other sites
    variance: Array
    urge: Array  # how many units would change component, if each were drawn anew
    members: Array  # of the slab

    def add(self, others: Array, urge: Array, members: Array) -> "Window":
        """The window with one more draw."""
        n = self.n + 1
        mean = self.mean + (others - self.mean) / n
        variance = self.variance + ((others - self.mean) * (others - mean) - self.variance) / n
        urge = self.urge + (jnp.nan_to_num(urge) - self.urge) / n
        return Window(n, mean, variance, urge, self.members + (members - self.members) / n)


class Tuning(NamedTuple):
    """The sampler's settings, and the state of their adaptation."""

    step_size: Array
    flips: Array
    swaps: Array
    survey: Survey
    metric: Metric
    window: Window
    averaging: tuple[Array, ...]
    warmup: Array


def untuned(space: Space, rates: Rates, warmup: int) -> Tuning:
    """The tuning before the first survey."""
    survey = blank(space, rates.lambda0)
    variance = variances(space, survey)
    zero = jnp.zeros(())
    jumps = jnp.asarray(_JUMPS[0], int)
    return Tuning(
        zero + 0.2,
        jumps,
        jumps,
        survey,
        Metric(survey.curvature, rates, variance),
        Window(zero, 0 * variance, 0 * variance, zero, zero),
        _begin_averaging(zero),
        jnp.asarray(warmup, int),
    )


def may_jump(tuning: Tuning, i: Array) -> Array:
    """Whether iteration i has flips and swaps."""
    return i >= (_STILL * tuning.warmup).astype(int)


def survey_is_due(warmup: Array, i: Array) -> Array:
    """Whether iteration i begins with a survey. The first always does."""
    return jnp.any(i == (jnp.array(_SURVEYS) * warmup).astype(int))


def resurvey(
    space: Space, tuning: Tuning, key: Array, i: Array, x: Array, rates: Rates, slab: Array
) -> Tuning:
    """Measure the model at `x`, learn from the window that ends here, and begin another."""
    survey = survey_at(space, key, x, slab, tuning.survey.reach)
    window = tuning.window
    n = jnp.where(i > _SETTLED * tuning.warmup + 1, window.n, 0.0)
    variance = (n * window.variance + 5 * variances(space, survey)) / (n + 5)
    flips, swaps = (
        jnp.clip(jnp.ceil(count), *_JUMPS).astype(int)
        for count in (_FLIPS * window.urge, _SWAPS * window.members)
    )
    return tuning._replace(
        flips=flips,
        swaps=swaps,
        survey=survey,
        metric=Metric(survey.curvature, rates, variance),
        window=jax.tree.map(jnp.zeros_like, window),
        averaging=_begin_averaging(jnp.log(2 * tuning.step_size)),
    )


def learn(tuning: Tuning, i: Array, shortfall: Array, window: Window) -> Tuning:
    """After iteration i, whose acceptance probability was `shortfall` below its target."""
    averaging = _average(shortfall, tuning.averaging)
    latest, average = averaging[:2]
    log_step = jnp.clip(jnp.where(i + 1 == tuning.warmup, average, latest), -30.0, 0.0)
    new = jnp.exp(log_step), window, averaging
    old = tuning.step_size, tuning.window, tuning.averaging
    step, window, averaging = jax.tree.map(
        lambda a, b: jnp.where(i < tuning.warmup, a, b), new, old
    )
    return tuning._replace(step_size=step, window=window, averaging=averaging)
