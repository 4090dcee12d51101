"""Right-censored times under proportional hazards."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from sslzoo import options
from sslzoo.core.draws import Draws
from sslzoo.core.misfit import at_most_once
from sslzoo.hints import LabelArray
from sslzoo.inputs.design import DESIGN, Design
from sslzoo.interrupts import relayed
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.cox.censoring import censoring_times
from sslzoo.regression.cox.hazards import changing_effects
from sslzoo.regression.likelihoods.cox import CoxFamily
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.likelihoods.risk_sets import RiskSets, partial_likelihood, risk_sets
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.effects import leading_effects
from sslzoo.regression.parts.responses import Forecast, HeldOut, UnscaledResponse
from sslzoo.regression.parts.rows import Observed, observed_record
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import FLAG, NUMBER, LabelsOf, Maybe, RecordOf


class _Stratum(NamedTuple):
    """Some rows of one stratum. The last two fields have a first axis of draws."""

    rows: Ints
    times: Floats  # the stratum's distinct training times, rising
    baseline: Floats  # the cumulative hazard: 0, and then its value at each time
    risk: Floats  # of each row, against that baseline


def _entered(grid: Floats, given: Observed, rows: Ints) -> Ints:
    """How many of the times had passed when each of these rows entered."""
    return grid.searchsorted(given.entry[rows], "right") if given.entry.size else 0 * rows


@dataclass(frozen=True, eq=False)
class Survival(UnscaledResponse):
    """Curves and new times need a baseline hazard, and so a forecast's `training` predictor."""

    efron: bool
    strata: LabelArray | None

    family = CoxFamily()
    loss_name = "held-out partial deviance"

    @classmethod
    def of(cls, design: Design, observed: Observed, ties: str, strata: LabelArray | None) -> Self:
        """The columns stay centred, but the baseline takes the place of the design's intercept."""
        efron = options.choice(ties, "ties", ("efron", "breslow")) == "efron"
        if not observed.event.any():
            raise ValueError("y has no events: every time is censored.")
        design = design._replace(flat=design.flat[1:], has_intercept=False)
        return cls(design, observed, 1.0, efron, strata)

    @cached_property
    def sets(self) -> RiskSets:
        """The training rows, sorted."""
        return risk_sets(self.observed.y, self.observed.stratum, self.efron, self.observed.entry)

    @cached_property
    def plain_design(self) -> Design:
        """The design whose columns are the standardised basis functions themselves."""
        return self.design.unturned()

    def regression(self) -> Regression:
        rows = self.observed
        weights = self.design.weights
        likelihood = self.family.likelihood(
            rows.event, weights, rows.offset, weights, sets=self.sets
        )
        return Regression(likelihood, self.design.columns, self.design.flat)

    def parameters_at(self, mode: RegressionMode) -> dict[str, float]:
        return {}

    def misfit(self, mode: RegressionMode, basis: Basis) -> str | None:
        design = self.design
        columns, own = leading_effects(design, basis, mode)
        eta = design.predictor(mode.beta, mode.flat) + self.observed.offset
        return changing_effects(columns, own, eta, self.observed, at_most_once(design.weights))

    def held_out_loss(self, modes: Sequence[RegressionMode], eta: Floats, fold: HeldOut) -> Floats:
        """What the test rows add to the partial deviance (Verweij and van Houwelingen, 1993)."""

        def deviance(weights: Floats) -> Floats:
            kept = weights > 0
            rows = fold.observed.take(kept)
            sets = risk_sets(rows.y, rows.stratum, self.efron, rows.entry)
            each = np.ascontiguousarray(eta[:, kept] + rows.offset)
            return np.array(
                [-2 * partial_likelihood(sets, rows.event, weights[kept], x)[0] for x in each]
            )

        return deviance(fold.train + fold.test) - deviance(fold.train)

    def arguments(self) -> dict[str, object]:
        rows = self.observed
        ties = "efron" if self.efron else "breslow"
        # `group` takes the times as y, and `cox` has no other family.
        times = (
            {"time": rows.y}
            if self.design.rotation is None
            else {"y": rows.y, "family": self.family.name}
        )
        return {
            **times,
            "event": rows.event,
            "entry": rows.entry if rows.entry.size else None,
            "strata": rows.stratum,
            "offset": rows.offset,
            "ties": ties,
        }

    @relayed
    def _hazards(self, training: Floats, rng: Generator | None) -> tuple[Floats, Floats]:
        """For each draw of the predictor, every block's hazard and the η that it is the hazard at.

        With a generator each jump is drawn from its posterior under a vague gamma process.
        """
        sets = self.sets
        event = self.observed.event
        weights = self.design.weights
        eta = np.ascontiguousarray(training + self.observed.offset).reshape(-1, event.size)
        hazard = np.array([partial_likelihood(sets, event, weights, x)[3] for x in eta])
        if rng is not None:
            deaths = np.add.reduceat((weights * event)[sets.order], sets.ties[:-1])
            shape = deaths[deaths > 0]
            hazard[:, deaths > 0] *= rng.gamma(shape, 1 / shape, (len(eta), shape.size))
        tops = np.maximum.reduceat(eta[:, sets.order], sets.ties[sets.strata[:-1]], axis=1)
        return hazard, np.repeat(tops, np.diff(sets.strata), axis=1)

    def _baselines(
        self, training: Floats, strata: Ints, rng: Generator | None
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each of these strata, the times and baseline of a `_Stratum`, and the η it is at."""
        hazard, tops = self._hazards(training, rng)
        firsts = self.observed.take(self.sets.order[self.sets.ties[:-1]])  # a row of each block
        for stratum in strata:
            blocks = np.flatnonzero(firsts.stratum == stratum)[::-1]
            if not blocks.size:
                raise ValueError("A stratum has no training row of positive weight.")
            baseline = np.pad(hazard[:, blocks].cumsum(axis=1), ((0, 0), (1, 0)))
            yield firsts.y[blocks], baseline, tops[:, blocks[:1]]

    def _by_stratum(
        self, forecast: Forecast, given: Observed, rng: Generator | None
    ) -> Iterator[_Stratum]:
        eta = (forecast.eta + given.offset).reshape(-1, forecast.eta.shape[-1])
        strata = np.unique(given.stratum)
        baselines = self._baselines(forecast.training, strata, rng)
        for stratum, (times, baseline, top) in zip(strata, baselines, strict=True):
            rows = np.flatnonzero(given.stratum == stratum)
            risk = np.exp(np.clip(eta[:, rows] - top, -600.0, 80.0))
            yield _Stratum(rows, times, baseline, risk)

    def log_baseline(
        self, training: Floats, strata: Ints, times: Floats, rng: Generator | None
    ) -> Floats:
        """The log cumulative hazard at η = 0, with the axes (draw, stratum, time)."""
        out = np.empty((training[..., 0].size, strata.size, times.size))
        for k, (grid, baseline, top) in enumerate(self._baselines(training, strata, rng)):
            with np.errstate(divide="ignore"):
                out[:, k] = np.log(baseline[:, grid.searchsorted(times, "right")]) - top
        return out

    def log_density(self, fitted: Forecast) -> Floats:
        """With each draw's estimated baseline, since the partial likelihood has no term by row."""
        out = np.empty(fitted.eta.shape).reshape(-1, fitted.eta.shape[-1])
        for rows, grid, baseline, risk in self._by_stratum(fitted, self.observed, None):
            at = grid.searchsorted(self.observed.y[rows], "right")
            died = self.observed.event[rows] > 0
            jump = np.where(died, (baseline[:, at] - baseline[:, at - 1]) * risk, 1.0)
            before = baseline[:, _entered(grid, self.observed, rows)]
            out[:, rows] = np.log(jump) - (baseline[:, at] - before) * risk
        return out.reshape(fitted.eta.shape)

    def draw(self, forecast: Forecast, given: Observed, rng: Generator) -> Floats:
        """Uncensored times. One that passes the last observed event is infinite."""
        out = np.empty(forecast.eta.shape).reshape(-1, forecast.eta.shape[-1])
        for rows, grid, baselines, risk in self._by_stratum(forecast, given, rng):
            needed = rng.standard_exponential(risk.shape) / risk
            needed += baselines[:, _entered(grid, given, rows)]
            times = np.append(grid, np.inf)
            for i, baseline in enumerate(baselines):
                out[i, rows] = times[baseline[1:].searchsorted(needed[i])]
        return out.reshape(forecast.eta.shape)

    def as_observed(self, y: Floats, rng: Generator) -> Draws:
        """The times are censored as the data were. ``event_time`` has them as they were drawn."""
        lost = censoring_times(self.observed, self.design.weights, y.shape, rng)
        return {"y": np.minimum(y, lost), "event": 1.0 * (y <= lost), "event_time": y}


SURVIVAL = RecordOf(
    "survival",
    Survival,
    design=DESIGN,
    observed=observed_record("event", "stratum", "entry"),
    dispersion=NUMBER,
    efron=FLAG,
    strata=Maybe(LabelsOf("stratum")),
)
