"""A Gaussian response whose errors are correlated within subjects."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.special import logit

from sslzoo.core.draws import Draws
from sslzoo.core.misfit import at_most_once, is_exact, wild_residuals
from sslzoo.core.prior.hyperpriors import Hyperprior, Hyperpriors, log_normal_prior, share_prior
from sslzoo.core.sampling.starts import dispersed_scale, dispersed_share
from sslzoo.hints import Names
from sslzoo.inputs.design import Design
from sslzoo.interrupts import relayed
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.blocks.block import Block
from sslzoo.regression.linear.response import Gaussian
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.responses import Forecast
from sslzoo.regression.parts.rows import Observed, observed_record
from sslzoo.regression.parts.scaled import SCALED_FIELDS
from sslzoo.regression.search.results import RegressionMode, mode_record
from sslzoo.regression.varying.block import Residuals, SerialErrors, best_errors
from sslzoo.regression.varying.serial import (
    GROWTH_MEANS,
    GROWTH_SDS,
    GROWTH_SITES,
    RANGE_PRIOR,
    Visits,
    colour,
    innovations,
    scale_and_lever,
    smooth,
    sort_visits,
    whitened,
)
from sslzoo.storage.fields import FLAG, NUMBER, WHOLE, Added, Array, LabelsOf, RecordOf

# In log density, after the three further priors have taken about 4. Chance seldom gives so much.
_PLAIN_GAIN = 2.0


def _as_x(sites: Mapping[str, Floats]) -> Floats:
    """The errors' parameters as the block holds them."""
    growth = [sites[name] for name in GROWTH_SITES if name in sites]
    return np.array([logit(sites["correlation"]), np.log(sites["correlation_range"]), *growth])


def _errors_at(mode: RegressionMode) -> tuple[float, float, Floats]:
    """A mode's ρ, ℓ and growth."""
    extra = mode.extra
    return float(extra["correlation"]), float(extra["correlation_range"]), extra["growth"]


class _Errors(NamedTuple):
    """The parameters of one draw's errors, with times in the engines' unit."""

    sigma: float
    share: float
    reach: float
    growth: Floats


@dataclass(frozen=True, eq=False)
class SerialGaussian(Gaussian):
    """A new row's subject is a position in `subjects`, or from `first_new` up for a new one."""

    span: float = 1.0  # of the training times, which is the engines' unit of time
    # Unless some subject has two rows the data say nothing of ρ and ℓ, which are then fixed at 0.
    repeated: bool = True
    subjects: Names = ()
    first_new: int = 0
    origin: float = 0.0  # the first training time
    random_slopes: bool = False
    first: tuple[float, ...] = (0.0, RANGE_PRIOR[0])  # the x of the ladder; it is not saved

    has_own_dependence = True

    def visits(self) -> Visits:
        """The training rows, sorted."""
        return sort_visits((self.observed.time - self.origin) / self.span, self.observed.subject)

    def blocks(self, sites: Draws | None) -> list[Block]:
        x = np.array(self.first) if sites is None else _as_x(sites)
        return [SerialErrors(self.visits(), self.design.weights, self.sigma is None, x)]

    def slopes_for(self, mode: RegressionMode) -> tuple[tuple[float, ...], float]:
        """Given a mode without random slopes, the best x with them, and its gain in log density."""
        once = at_most_once(self.design.weights)
        likelihood = self.regression().likelihood._replace(weights=once, n=float(once.sum()))
        residuals = Residuals(
            self.visits(), likelihood, self.residual(mode), once, self.sigma is None
        )
        rest = residuals, mode.noise**2
        plain = _as_x(mode.extra).clip(-5, 5)
        starts = [np.append([0.0, RANGE_PRIOR[0]], [0.0, pivot, 0.0]) for pivot in (0.0, 0.5, 1.0)]
        x, _, height = max((best_errors(x, *rest) for x in starts), key=lambda found: found[2])
        return tuple(x), height - best_errors(plain, *rest)[2]

    def needs_slopes(self, mode: RegressionMode) -> bool:
        """Whether the residuals plainly call for random slopes, or noise that changes in time."""
        exact = is_exact(self.residual(mode), self.spread)
        return not (self.random_slopes or exact) and self.slopes_for(mode)[1] > _PLAIN_GAIN

    def misfit(self, mode: RegressionMode, basis: Basis) -> str | None:
        if self.needs_slopes(mode):
            return (
                "Subjects have slopes of their own, or the noise changes with time. Noise columns "
                "are then selected, and intervals are wrong. Set random_slopes=True."
            )
        white = whitened(self.visits(), *_errors_at(mode), self.residual(mode)[None])[0][0]
        return None if is_exact(white, self.spread) else wild_residuals(white, self.design.weights)

    def _growth_to_user(self, sigma: Any, growth: Any) -> dict[str, Any]:
        if not self.random_slopes:
            return {}
        log_slope_sd, pivot, trend = growth
        return {
            "slope_sd": self.unit * sigma * np.exp(log_slope_sd) / self.span,
            "slope_pivot": self.origin + self.span * pivot,
            "noise_trend": trend / self.span,
        }

    def parameters_at(self, mode: RegressionMode) -> dict[str, float]:
        share, reach, growth = _errors_at(mode)
        correlation = {
            "correlation": share * self.repeated,
            "correlation_range": reach * self.span * self.repeated,
        }
        sigma = {"sigma": self.unit * mode.noise}
        return sigma | correlation | self._growth_to_user(mode.noise, growth)

    def start(self, top: RegressionMode, rng: Generator | None) -> Draws:
        share, reach, growth = _errors_at(top)
        sites = {"correlation": np.asarray(share), "correlation_range": np.asarray(reach)}
        if rng is not None:
            sites["correlation"] = dispersed_share(share, rng)
            sites["correlation_range"] = dispersed_scale(reach, rng)
            growth = rng.normal(growth, 0.2)
        return super().start(top, rng) | sites | dict(zip(GROWTH_SITES, growth, strict=False))

    def arguments(self) -> dict[str, object]:
        rows = self.observed
        own = {"time": rows.time, "subject": rows.subject, "random_slopes": self.random_slopes}
        return self.with_sigma(super().arguments()) | own

    def hyperpriors(self) -> Hyperpriors:
        found = super().hyperpriors()
        found["correlation"] = share_prior(1.0, 1.0)
        found["correlation_range"] = log_normal_prior(*RANGE_PRIOR)
        if self.random_slopes:
            for name, mean, sd in zip(GROWTH_SITES, GROWTH_MEANS, GROWTH_SDS, strict=True):
                found[name] = Hyperprior(stats.norm(mean, sd))
        return found

    def parameters(self, draws: Draws) -> Draws:
        sigma = draws["sigma"] if self.sigma is None else self.sigma
        found = super().parameters(draws)
        found |= self._growth_to_user(sigma, [draws.get(name) for name in GROWTH_SITES])
        if self.repeated:
            found["correlation"] = draws["correlation"]
            found["correlation_range"] = self.span * draws["correlation_range"]
        return found

    def _by_draw(self, forecast: Forecast) -> Iterator[tuple[tuple[int, ...], _Errors]]:
        """Each draw's index and parameters."""
        shape = (*forecast.eta.shape[:-1], 1)
        values = {name: np.broadcast_to(x, shape) for name, x in forecast.parameters.items()}
        for index in np.ndindex(shape[:-1]):
            own = {name: float(x[index][0]) for name, x in values.items()}
            growth = []
            if self.random_slopes:
                growth.append(np.log(own["slope_sd"] * self.span / own["sigma"]))
                growth.append((own["slope_pivot"] - self.origin) / self.span)
                growth.append(own["noise_trend"] * self.span)
            reach = own["correlation_range"] / self.span if self.repeated else 1.0
            yield index, _Errors(own["sigma"], own["correlation"], reach, np.array(growth))

    def log_density(self, fitted: Forecast) -> Floats:
        """Of each visit given the subject's earlier ones, so that the terms sum to the whole."""
        visits = self.visits()
        out = np.empty(fitted.eta.shape)
        for index, (sigma, share, reach, growth) in self._by_draw(fitted):
            errors = (self.observed.y - fitted.eta[index])[None] / sigma
            white, variance = whitened(visits, share, reach, growth, errors)
            out[index] = -0.5 * (white[0] ** 2 + np.log(2 * np.pi * sigma**2 * variance))
        return out

    @relayed
    def draw(self, forecast: Forecast, given: Observed, rng: Generator | None) -> Floats:
        """New rows given their subjects' training errors: draws, or without a generator means.

        A draw is a joint draw from the prior, corrected by its miss at the training rows.
        """
        rows = self.observed
        n = rows.y.size
        time = (np.append(rows.time, given.time) - self.origin) / self.span
        subject = np.unique(np.append(rows.subject, given.subject), return_inverse=True)[1]
        visits = sort_visits(time, subject)
        training = self.visits()
        unseen = np.full(given.time.size, np.nan)
        out = np.empty(forecast.eta.shape)
        for index, (sigma, share, reach, growth) in self._by_draw(forecast):
            scale, lever = scale_and_lever(time, growth)
            prior = np.zeros(time.size)
            if rng is not None:
                shared, own = rng.standard_normal((2, time.size))
                prior = scale * (colour(visits, share, reach, shared) + (1 - share) ** 0.5 * own)
                if growth.size:
                    prior += lever * rng.standard_normal(time.size)[subject]
            miss = rows.y - forecast.training[index] - sigma * prior[:n]
            line = np.zeros(time.size)
            if growth.size:  # each subject's slope, by a ridge regression on its whitened rows
                both = np.array([lever[:n], miss]) / scale[:n]
                pull, white = innovations(training, share, reach, both)[0]
                top, bottom = (np.bincount(subject[:n], pull * x, time.size) for x in (white, pull))
                line = lever * (top / (1 + bottom))[subject]
            rest = np.append(miss - line[:n], unseen) / scale
            effect = line + scale * smooth(visits, share, reach, rest)
            out[index] = forecast.eta[index] + sigma * prior[n:] + effect[n:]
        return out

    def replicate(self, fitted: Forecast, rng: Generator) -> Floats:
        """A replicate of the study has new subjects."""
        subject = self.observed.subject
        return self.draw(fitted, self.observed._replace(subject=subject + subject.max() + 1), rng)


def serial_response(
    scale_y: bool,
    sigma: float | None,
    subjects: Names,
    first_new: int,
    with_slopes: tuple[float, ...] | None,
    design: Design,
    observed: Observed,
) -> SerialGaussian:
    """From the options, and the subjects of all the rows. `with_slopes` is the x to start from."""
    response = replace(
        SerialGaussian.of(design, observed, scale_y, sigma),
        span=float(np.ptp(observed.time)),
        repeated=np.unique(observed.subject).size < observed.subject.size,
        subjects=subjects,
        first_new=first_new,
        origin=float(observed.time.min()),
    )
    return replace(response, random_slopes=True, first=with_slopes) if with_slopes else response


SERIAL = RecordOf(
    "serial gaussian",
    SerialGaussian,
    **SCALED_FIELDS | {"observed": observed_record("time", "subject")},
    span=NUMBER,
    repeated=FLAG,
    subjects=LabelsOf("subject"),
    first_new=WHOLE,
    origin=Added(NUMBER, 0.0),
    random_slopes=Added(FLAG, False),
)
SERIAL_MODE = mode_record(
    correlation=NUMBER, correlation_range=NUMBER, growth=Added(Array(None), np.zeros(0))
).such_that(lambda mode: mode.extra["growth"].size in (0, 3))
