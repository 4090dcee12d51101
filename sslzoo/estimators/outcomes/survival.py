"""Right-censored times under proportional hazards."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws
from sslzoo.estimators.outcomes.smooth import Smooth
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.likelihood import COX, Likelihood
from sslzoo.regression.mode import GLMRung
from sslzoo.regression.risk_sets import partial_likelihood, risk_sets


class Survival(Smooth):
    """The response holds ``y`` (the time), ``event``, ``strata`` (codes) and ``offset``.

    Curves and new times need a baseline hazard, and so the training rows' linear predictor. The
    `extras` carry it as ``training``.
    """

    loss_name = "held-out partial deviance"

    def __init__(self, design: Design, response: Draws, efron: bool) -> None:
        # The columns are centred, but the baseline takes the place of an intercept.
        super().__init__(design._replace(flat=design.flat[1:], has_intercept=False), response)
        event, weights = response["event"], design.weights
        if not event.any():
            raise ValueError("y has no events: every time is censored.")
        self.sets = risk_sets(response["y"], response["strata"], efron)
        self.likelihood = Likelihood(
            COX, event, weights, response["offset"], weights, self.sets, 1.0
        )
        first = self.sets.order[self.sets.ties[:-1]]
        self.block_time, self.block_stratum = response["y"][first], response["strata"][first]
        self.deaths = np.add.reduceat((weights * event)[self.sets.order], self.sets.ties[:-1])

    def extras_at(self, rung: GLMRung) -> dict[str, float]:
        return {}

    def held_out_loss(
        self, fits: Sequence[Any], eta: Floats, response: Draws, train: Floats, test: Floats
    ) -> Floats:
        """What the test rows add to the partial deviance (Verweij and van Houwelingen, 1993)."""

        def deviance(weights: Floats) -> Floats:
            kept = weights > 0
            sets = risk_sets(response["y"][kept], response["strata"][kept], self.sets.efron)
            event, rows = (
                response["event"][kept],
                np.ascontiguousarray((eta + response["offset"])[:, kept]),
            )
            return np.array(
                [-2 * partial_likelihood(sets, event, weights[kept], x)[0] for x in rows]
            )

        return deviance(train + test) - deviance(train)

    def arguments(self) -> dict[str, Any]:
        rows = {"time" if name == "y" else name: x for name, x in self.response.items()}
        return rows | {"ties": "efron" if self.sets.efron else "breslow"}

    def _hazards(self, training: Floats, rng: Generator | None) -> tuple[Floats, Floats]:
        """For each draw of the predictor, every block's hazard and the η that it is the hazard at.

        With a generator each jump is drawn from its posterior under a vague gamma process.
        """
        eta = np.ascontiguousarray(training + self.response["offset"]).reshape(
            -1, self.sets.order.size
        )
        event, weights = self.likelihood.y, self.likelihood.weights
        hazard = np.array([partial_likelihood(self.sets, event, weights, x)[3] for x in eta])
        if rng is not None:
            deaths = self.deaths[self.deaths > 0]
            hazard[:, self.deaths > 0] *= rng.gamma(deaths, 1 / deaths, (len(eta), deaths.size))
        starts = self.sets.ties[self.sets.strata[:-1]]
        tops = np.maximum.reduceat(eta[:, self.sets.order], starts, axis=1)
        return hazard, np.repeat(tops, np.diff(self.sets.strata), axis=1)

    def _by_stratum(
        self, eta: Floats, training: Floats, given: Draws, rng: Generator | None
    ) -> Any:
        """For each stratum: its new rows, its rising times, the baseline up to each, and risks."""
        hazard, tops = self._hazards(training, rng)
        eta = (eta + given["offset"]).reshape(len(hazard), -1)
        for stratum in np.unique(given["strata"]):
            rows: Ints = np.flatnonzero(given["strata"] == stratum)
            blocks = np.flatnonzero(self.block_stratum == stratum)[::-1]
            if not blocks.size:
                raise ValueError("A stratum has no training row of positive weight.")
            cumulative = np.pad(hazard[:, blocks].cumsum(axis=1), ((0, 0), (1, 0)))
            risk = np.exp(np.clip(eta[:, rows] - tops[:, blocks[:1]], -600.0, 80.0))
            yield rows, self.block_time[blocks], cumulative, risk

    def cumulative_hazard(
        self, eta: Floats, training: Floats, given: Draws, times: Floats, rng: Generator | None
    ) -> Floats:
        """With axes (draw, row, time), where any leading axes of η count as draws."""
        out = np.empty((eta.size // eta.shape[-1], eta.shape[-1], times.size))
        for rows, grid, cumulative, risk in self._by_stratum(eta, training, given, rng):
            out[:, rows] = risk[:, :, None] * cumulative[:, None, grid.searchsorted(times, "right")]
        return out

    def log_density(self, eta: Floats, extras: Draws, response: Draws) -> Floats:
        """With each draw's estimated baseline, since the partial likelihood has no term by row."""
        out = np.empty(eta.shape).reshape(-1, eta.shape[-1])
        for rows, grid, cumulative, risk in self._by_stratum(eta, eta, response, None):
            at, event = grid.searchsorted(response["y"][rows], "right"), response["event"][rows] > 0
            jump = np.where(event, (cumulative[:, at] - cumulative[:, at - 1]) * risk, 1.0)
            out[:, rows] = np.log(jump) - cumulative[:, at] * risk
        return out.reshape(eta.shape)

    def mean(self, eta: Floats, given: Draws) -> Floats:
        return eta + given["offset"]

    def draw(self, eta: Floats, extras: Draws, given: Draws, rng: Generator) -> Floats:
        """Uncensored times. One that passes the last observed event is infinite."""
        out = np.empty(eta.shape).reshape(-1, eta.shape[-1])
        for rows, grid, cumulative, risk in self._by_stratum(eta, extras["training"], given, rng):
            needed, times = rng.standard_exponential(risk.shape) / risk, np.append(grid, np.inf)
            for i, baseline in enumerate(cumulative):
                out[i, rows] = times[baseline[1:].searchsorted(needed[i])]
        return out.reshape(eta.shape)
