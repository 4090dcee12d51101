"""A Gaussian response whose errors are correlated within subjects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Chain, ChainMaker, Draws
from sslzoo.core.starts import dispersed_scale, dispersed_share
from sslzoo.core.tuning import Search
from sslzoo.hints import Names
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.engine import Engine, Mode
from sslzoo.regression.group.gibbs import GroupGibbs
from sslzoo.regression.group.response import GroupedGaussian, gaussian_mode
from sslzoo.regression.group.selection import GroupSelection
from sslzoo.regression.linear.response import GAUSSIAN_FIELDS
from sslzoo.regression.mode import GLMRung
from sslzoo.regression.responses import Forecast
from sslzoo.regression.rows import Observed, observed_record
from sslzoo.regression.selection import Selection
from sslzoo.regression.varying.gibbs import SerialGibbs
from sslzoo.regression.varying.mode import SerialClimber
from sslzoo.regression.varying.serial import Visits, colour, innovations, smooth, sort_visits
from sslzoo.storage.fields import FLAG, NUMBER, WHOLE, LabelsOf, RecordOf


def _serial_mode(rung: GLMRung) -> Mode:
    share, reach = rung.serial
    return gaussian_mode(rung)._replace(correlation=share, correlation_range=reach)


@dataclass(frozen=True, eq=False)
class Serial(GroupedGaussian):
    """A new row's subject is a position in `subjects`, or from `first_new` up for a new one."""

    span: float = 1.0  # of the training times, which is the engines' unit of time
    # Unless some subject has two rows the data say nothing of ρ and ℓ, which are then fixed at 0.
    repeated: bool = True
    subjects: Names = ()
    first_new: int = 0

    def visits(self) -> Visits:
        """The training rows, sorted."""
        return sort_visits(self.observed.time / self.span, self.observed.subject)

    def engine(self, selection: Selection, search: Search) -> Engine[GLMRung]:
        climber = SerialClimber(
            self.visits(),
            self.regression(),
            np.zeros(len(self.design.flat)),
            cast(GroupSelection, selection).group_prior(),
            selection.theta,
            self.sigma and self.sigma**2,
            search.tol,
            search.max_iter,
        )
        return Engine(climber, _serial_mode)

    def parameters_at(self, mode: Mode) -> dict[str, float]:
        return super().parameters_at(mode) | {
            "correlation": mode.correlation * self.repeated,
            "correlation_range": mode.correlation_range * self.span * self.repeated,
        }

    def start(self, top: Mode, rng: Generator | None) -> Draws:
        sites = {
            "correlation": np.asarray(top.correlation),
            "correlation_range": np.asarray(top.correlation_range),
        }
        if rng is not None:
            sites["correlation"] = dispersed_share(top.correlation, rng)
            sites["correlation_range"] = dispersed_scale(top.correlation_range, rng)
        return super().start(top, rng) | sites

    def gibbs(self, selection: Selection, top: Mode, warmup: int) -> ChainMaker:
        independent = super().gibbs(selection, top, warmup)

        def make(start: Draws, rng: Generator) -> Chain:
            return SerialGibbs(self.visits(), cast(GroupGibbs, independent(start, rng)), start)

        return make

    def arguments(self) -> dict[str, object]:
        rows = self.observed
        return self.with_sigma(super().arguments()) | {"time": rows.time, "subject": rows.subject}

    def parameters(self, draws: Draws) -> Draws:
        if not self.repeated:
            return super().parameters(draws)
        reach = self.span * draws["correlation_range"]
        return super().parameters(draws) | {
            "correlation": draws["correlation"],
            "correlation_range": reach,
        }

    def _by_draw(self, forecast: Forecast) -> Iterator[tuple[tuple[int, ...], float, float, float]]:
        """Each draw's index, σ, ρ and ℓ."""
        names = ("sigma", "correlation", "correlation_range")
        values = np.broadcast_arrays(
            *(forecast.parameters[name] for name in names), forecast.eta[..., :1]
        )
        for index in np.ndindex(forecast.eta.shape[:-1]):
            sigma, share, reach = (float(x[index][0]) for x in values[:3])
            yield index, sigma, share, reach / self.span if self.repeated else 1.0

    def log_density(self, fitted: Forecast) -> Floats:
        """Of each visit given the subject's earlier ones, so that the terms sum to the whole."""
        visits = self.visits()
        out = np.empty(fitted.eta.shape)
        for index, sigma, share, reach in self._by_draw(fitted):
            errors = (self.observed.y - fitted.eta[index])[None] / sigma
            white, variance = innovations(visits, share, reach, errors)
            out[index] = -0.5 * (white[0] ** 2 + np.log(2 * np.pi * sigma**2 * variance))
        return out

    def draw(self, forecast: Forecast, given: Observed, rng: Generator | None) -> Floats:
        """New rows given their subjects' training errors: draws, or without a generator means.

        A draw is a joint draw from the prior, corrected by its miss at the training rows.
        """
        rows = self.observed
        n = rows.y.size
        time = np.append(rows.time, given.time)
        visits = sort_visits(time / self.span, np.append(rows.subject, given.subject))
        unseen = np.full(given.time.size, np.nan)
        out = np.empty(forecast.eta.shape)
        for index, sigma, share, reach in self._by_draw(forecast):
            prior = np.zeros(time.size)
            if rng is not None:
                shared, own = rng.standard_normal((2, time.size))
                prior = sigma * (colour(visits, share, reach, shared) + (1 - share) ** 0.5 * own)
            miss = rows.y - forecast.training[index] - prior[:n]
            effect = smooth(visits, share, reach, np.append(miss, unseen))
            out[index] = forecast.eta[index] + prior[n:] + effect[n:]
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
    design: Design,
    observed: Observed,
) -> Serial:
    """From the options, and the subjects of all the rows."""
    return replace(
        Serial.of(design, observed, scale_y, sigma),
        span=float(np.ptp(observed.time)),
        repeated=np.unique(observed.subject).size < observed.subject.size,
        subjects=subjects,
        first_new=first_new,
    )


SERIAL = RecordOf(
    "serial gaussian",
    Serial,
    **GAUSSIAN_FIELDS | {"observed": observed_record("time", "subject")},
    span=NUMBER,
    repeated=FLAG,
    subjects=LabelsOf("subject"),
    first_new=WHOLE,
)
