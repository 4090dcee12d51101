"""What the Gibbs samplers of a `Regression` share: their state, and the step on φ."""

import math
from typing import Generic, TypeVar

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import Draws, SweepChain
from sslzoo.core.focus import REFRESH, new_focus
from sslzoo.core.prior import PriorLike
from sslzoo.numerics.compiled import Floats, kernel
from sslzoo.regression.likelihood import (
    LEAST_DISPERSION,
    Likelihood,
    Regression,
    dispersion_density,
    predictor,
)
from sslzoo.regression.spikes import Block


@kernel
def _draw_dispersion(
    rng: Generator,
    likelihood: Likelihood,
    eta: Floats,
    dispersion: float,
    error: float,
    first: bool,
) -> float:
    """Random-walk steps on log φ, whose standard error is about `error`.

    The `first` sweep adds long ones. A dispersed start fits badly, and with φ left too small every
    column would enter the slab to soak up the misfit.
    """
    value = dispersion_density(likelihood, eta, dispersion)
    for step in range(44 if first else 4):
        new = dispersion * math.exp((2.4 * error if step < 4 else 1.0) * rng.standard_normal())
        reached = dispersion_density(likelihood, eta, new)
        if (
            reached - value > -rng.standard_exponential()
            and new > LEAST_DISPERSION * likelihood.scale**2
        ):
            dispersion = new
            value = reached
    return dispersion


_P = TypeVar("_P", bound=PriorLike)


class RegressionChain(SweepChain, Generic[_P]):
    """One chain. `dispersion_error` is the standard error of log φ, or 0 if φ is fixed."""

    def __init__(
        self,
        regression: Regression,
        prior: _P,
        dispersion_error: float,
        warmup: int,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.regression = regression
        self.prior = prior._replace(lambda1=float(start.get("lambda1", prior.lambda1)))
        self.dispersion_error = dispersion_error
        self.rng = rng
        self.beta = np.array(start["beta"])
        self.flat = np.array(start["flat"])
        self.theta = np.array(start["theta"], ndmin=1)
        self.eta = predictor(regression, self.beta, self.flat)
        units = prior.groups.size
        self.focus = new_focus(units, warmup, self.beta.size / max(units, 1))
        self.spike_block = Block(0.6, max(units, 1), warmup)
        self.dispersion = float(start["sigma"] ** 2 if "sigma" in start else start["dispersion"])

    def use(self, regression: Regression) -> None:
        """Sample this problem from now on."""
        self.regression = regression
        self.eta = predictor(regression, self.beta, self.flat)

    def _begin_sweep(self) -> None:
        """Draw the dispersion."""
        count = self.focus.sweeps[0]
        if count % REFRESH == REFRESH - 1:
            self.use(self.regression)
        if error := self.dispersion_error:
            self.dispersion = _draw_dispersion(
                self.rng, self.regression.likelihood, self.eta, self.dispersion, error, not count
            )

    def _end_sweep(self, lambda1: float, spikes_accepted: float) -> Draws:
        """The draw."""
        self.spike_block.learn(spikes_accepted)
        self.prior = self.prior._replace(lambda1=lambda1)
        names = ("beta", "flat", "theta", "dispersion")
        slab = {"lambda1": np.array(lambda1)} if self.prior.slab.learned else {}
        return {name: np.array(getattr(self, name)) for name in names} | slab
