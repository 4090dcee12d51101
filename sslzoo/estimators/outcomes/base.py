"""What a regression estimator needs from a kind of response."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from numpy.random import Generator

from sslzoo.core.chains import Chain, Draws
from sslzoo.core.ladder import ConvexClimber
from sslzoo.core.prior import Prior
from sslzoo.inputs.design import Design
from sslzoo.numerics.compiled import Floats


class Outcome(ABC):
    """The training response on one design.

    A *response* is a dictionary of arrays by row: ``y``, ``offset``, and whatever else the
    likelihood needs. An `eta` is a linear predictor in the user's units, without the offset, with
    rows on its last axis. `extras` are the likelihood's own parameters in the user's units, shaped
    to broadcast against it.
    """

    # The user's linear predictor is shift + unit · (the standardised one).
    shift, unit = 0.0, 1.0
    loss_name = "held-out deviance"
    # θ ~ Beta(1, p) by default, or else Beta(2, 1 + p/10). That suits fits in which a signal has
    # less evidence to spare, and stays clear of the dense models that a uniform θ drifts into.
    mild_theta = False

    def __init__(self, design: Design, response: Draws) -> None:
        self.design, self.response = design, response

    @abstractmethod
    def climber(self, prior: Prior, theta: Floats, tol: float, max_iter: int) -> ConvexClimber[Any]:
        """The mode finder."""

    @abstractmethod
    def flat_at(self, rung: Any) -> Floats:
        """A rung's intercept and unpenalised coefficients, standardised."""

    @abstractmethod
    def extras_at(self, rung: Any) -> dict[str, float]:
        """A rung's extras, fixed or learned."""

    @abstractmethod
    def defect(self, rung: Any) -> str | None:
        """Why a rung is not a true mode, if it is not."""

    @abstractmethod
    def deviance(self, rung: Any) -> float:
        """−2 log likelihood of a rung, up to a constant."""

    @abstractmethod
    def held_out_loss(
        self, fits: Sequence[Any], eta: Floats, response: Draws, train: Floats, test: Floats
    ) -> Floats:
        """Each fit's summed loss, given its predictor and the two sets of weights, for all rows."""

    @abstractmethod
    def start(self, top: Any, rng: Generator | None) -> Draws:
        """The likelihood's own sites at the mode or, given a generator, near it."""

    @abstractmethod
    def gibbs(self, prior: Prior, top: Any, warmup: int) -> Callable[[Draws, Generator], Chain]:
        """What makes a Gibbs chain from its start and generator."""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The arguments of the NumPyro model that describe the response."""

    @abstractmethod
    def extras(self, draws: Draws) -> Draws:
        """The draws of the extras that are learned."""

    @abstractmethod
    def log_density(self, eta: Floats, extras: Draws, response: Draws) -> Floats:
        """The log likelihood of each row."""

    @abstractmethod
    def mean(self, eta: Floats, given: Draws) -> Floats:
        """The prediction. `given` is a response without ``y``."""

    @abstractmethod
    def draw(self, eta: Floats, extras: Draws, given: Draws, rng: Generator) -> Floats:
        """New responses."""
