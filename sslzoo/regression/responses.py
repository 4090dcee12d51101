"""The second part of a regression: its likelihood.

An `eta` is a linear predictor in the user's units, without the offset, with rows on its last axis.
*Parameters* are the likelihood's own, such as σ, in the user's units.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import stats

from sslzoo.core.chains import ChainMaker, Draws
from sslzoo.core.hyperpriors import Hyperprior, Hyperpriors
from sslzoo.core.slab import WIDEST_LINKED
from sslzoo.core.starts import dispersed_scale
from sslzoo.core.tuning import Search
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.bases import Basis
from sslzoo.regression.engine import Engine, Mode
from sslzoo.regression.likelihood import (
    LEAST_DISPERSION,
    Regression,
    dispersion_slopes,
    expand,
    predictor,
    whiten,
)
from sslzoo.regression.rows import Observed
from sslzoo.regression.rung import GLMRung
from sslzoo.regression.selection import Selection


class Forecast(NamedTuple):
    """What each draw says of some rows. The leading axes are (chain, draw)."""

    eta: Floats
    parameters: Draws  # shaped to broadcast against η
    training: Floats = np.zeros(0)  # η of the training rows, where new rows depend on them


class HeldOut(NamedTuple):
    """All the rows, with their weights in a fold's training set and in its test set."""

    observed: Observed
    train: Floats
    test: Floats


@dataclass(frozen=True, eq=False)
class Response(ABC):
    """The training response, on the design that it is fitted to."""

    design: Design
    observed: Observed

    loss_name: ClassVar[str] = "held-out deviance"
    least_slab_rate: ClassVar[float] = WIDEST_LINKED

    def scaling(self) -> tuple[float, float]:
        """The user's linear predictor is the first + the second · (the standardised one)."""
        return 0.0, 1.0

    def typical_size(self) -> float:
        """The size of a linear predictor, on the engines' scale, that explains much."""
        return 1.0

    @abstractmethod
    def engine(self, selection: Selection, search: Search) -> Engine[Any]:
        """The mode finder."""

    @abstractmethod
    def parameters_at(self, mode: Mode) -> dict[str, float]:
        """A mode's parameters, fixed or learned."""

    @abstractmethod
    def defect(self, mode: Mode) -> str | None:
        """Why it is not a true mode, if it is not."""

    @abstractmethod
    def held_out_loss(self, modes: Sequence[Mode], eta: Floats, fold: HeldOut) -> Floats:
        """Each mode's summed loss on the test rows, given its predictor for all rows."""

    @abstractmethod
    def start(self, top: Mode, rng: Generator | None) -> Draws:
        """The likelihood's own sites at the mode or, given a generator, near it."""

    @abstractmethod
    def gibbs(self, selection: Selection, top: Mode, warmup: int) -> ChainMaker:
        """The sampler."""

    @abstractmethod
    def arguments(self) -> dict[str, object]:
        """The arguments of the NumPyro model that describe the response."""

    @abstractmethod
    def hyperpriors(self) -> Hyperpriors:
        """The priors of the likelihood's own sites."""

    @abstractmethod
    def parameters(self, draws: Draws) -> Draws:
        """The draws of the parameters that are learned."""

    @abstractmethod
    def log_density(self, fitted: Forecast) -> Floats:
        """The log likelihood of each training row."""

    @abstractmethod
    def draw(self, forecast: Forecast, given: Observed, rng: Generator) -> Floats:
        """New responses."""

    @abstractmethod
    def misfit(self, mode: Mode, basis: Basis) -> str | None:
        """How the data plainly contradict the likelihood, if they do."""

    def mean(self, eta: Floats, given: Observed) -> Floats:
        """The prediction."""
        return eta + given.offset

    def replicate(self, fitted: Forecast, rng: Generator) -> Floats:
        """New responses for the training rows."""
        return self.draw(fitted, self.observed, rng)

    def as_observed(self, y: Floats, rng: Generator) -> Draws:
        """What would be recorded of such responses."""
        return {"y": y}


def newton_mode(rung: GLMRung) -> Mode:
    """A rung of `GLMClimber` or its kin."""
    return Mode(
        rung.lambda0,
        rung.lambda1,
        rung.beta,
        rung.flat,
        rung.theta,
        rung.dispersion,
        slab=rung.slab,
        deviance=-2.0 * rung.log_likelihood,
        trace=rung.trace,
        n_iter=rung.n_iter,
        converged=rung.converged,
    )


@dataclass(frozen=True, eq=False)
class NewtonResponse(Response):
    """A likelihood that the engines reach through its first two derivatives in η."""

    dispersion: float | None  # None to learn it

    @abstractmethod
    def regression(self) -> Regression:
        """The problem as the engines take it."""

    def first_intercept(self) -> float:
        """Where the search for the intercept starts."""
        return 0.0

    def engine(self, selection: Selection, search: Search) -> Engine[GLMRung]:
        flat = np.zeros(len(self.design.flat))
        flat[: int(self.design.has_intercept)] = self.first_intercept()
        climber = selection.climber(self.regression(), flat, self.dispersion, search)
        return Engine(climber, newton_mode)

    def defect(self, mode: Mode) -> str | None:
        if mode.noise <= LEAST_DISPERSION:
            return (
                "The selected columns fit y exactly, so the dispersion has no estimate. Check that "
                "no column was made from y, or give the noise level if you know it."
            )
        if not self.design.unpenalized.size:
            return None
        regression = self.regression()
        at = expand(regression.likelihood, predictor(regression, mode.beta, mode.flat), mode.noise)
        white = whiten(regression.likelihood, at, self.design.flat)
        if np.linalg.eigvalsh(white @ white.T)[0] > 1e-7:
            return None
        return (
            "The data do not bound the unpenalized coefficients: those columns separate the "
            "outcomes, or do not vary within strata. Their estimates are arbitrary and there is "
            "no posterior. Remove them from unpenalized."
        )

    def start(self, top: Mode, rng: Generator | None) -> Draws:
        if defect := self.defect(top):
            raise ValueError(defect)
        if rng is None or self.dispersion is not None:
            return {"dispersion": np.asarray(top.noise)}
        return {"dispersion": dispersed_scale(top.noise, rng, 0.5)}

    def gibbs(self, selection: Selection, top: Mode, warmup: int) -> ChainMaker:
        self.design.dense("Sampling outside the linear model")
        regression = self.regression()
        error = 0.0
        if self.dispersion is None:
            eta = predictor(regression, top.beta, top.flat)
            error = 1.0 / math.sqrt(dispersion_slopes(regression.likelihood, eta, top.noise)[2])
        return selection.gibbs(regression, top, error, warmup)

    def hyperpriors(self) -> Hyperpriors:
        return {"dispersion": Hyperprior(stats.f(1, 1))} if self.dispersion is None else {}

    def parameters(self, draws: Draws) -> Draws:
        return {"dispersion": draws["dispersion"]} if self.dispersion is None else {}
