"""The Bayesian bootstrap spike-and-slab LASSO of Nie and Ročková: approximate, independent draws.

Each draw is the mode of a perturbed problem, in which the rows have Dirichlet(1) weights and each
coefficient's prior is centred on a draw from the spike. σ stays at its fitted value.
"""

from collections.abc import Callable

from numpy.random import Generator

from sslzoo.core.chains import Draws, SweepChain
from sslzoo.numerics.compiled import Floats


class Bootstrap(SweepChain):
    """A stream of draws. `refit(weights, centres)` is the mode of a perturbed problem."""

    def __init__(
        self,
        refit: Callable[[Floats, Floats], Draws],
        weights: Floats,
        lambda0: float,
        start: Draws,
        rng: Generator,
    ) -> None:
        self.refit = refit
        self.weights = weights
        self.lambda0 = lambda0
        self.rng = rng
        self.p = start["beta"].size

    def sweep(self) -> Draws:
        """An independent draw."""
        # A row that counts w times has the sum of w exponential weights.
        weights = self.rng.standard_gamma(self.weights) + 1e-12 * self.weights
        centres = self.rng.laplace(size=self.p) / self.lambda0
        return self.refit(weights * (self.weights.sum() / weights.sum()), centres)
