"""The mode when some columns have the slab weight θ^w, around an engine that holds θ fixed."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from sslzoo.core.ladder import ConvexClimber
from sslzoo.regression.causal.prior import WeightedPrior, slab_weights
from sslzoo.regression.linear.mode import LinearRung
from sslzoo.regression.rung import GLMRung

_R = TypeVar("_R", LinearRung, GLMRung)


@dataclass
class WeightedClimber(Generic[_R]):
    """θ is held on the lower rungs. At the top it alternates with the engine until it settles."""

    engine: ConvexClimber[_R]
    prior: WeightedPrior
    tol: float

    def bottom(self) -> float:
        """The engine's."""
        return self.engine.bottom()

    def top(self, rung: _R) -> float:
        """The engine's."""
        return self.engine.top(rung)

    def solve(self, lambda0: float, start: _R | None, last: bool) -> _R:
        """The mode at one rate."""
        rung = self.engine.solve(lambda0, start, last)
        prior = self.prior
        if not prior.base.learn_theta:
            return rung
        for _ in range(100 * last):
            theta = prior.at(lambda0, rung.lambda1).mode(rung.beta)
            n_iter = rung.n_iter
            if abs(theta / rung.theta[0] - 1.0) <= self.tol:
                break
            rung = self.engine.solve(
                lambda0, rung._replace(theta=slab_weights(theta, prior.powers)), True
            )
            rung = rung._replace(n_iter=n_iter + rung.n_iter)
        else:
            rung = rung._replace(converged=rung.converged and not last)
        extra = prior.log_hyperprior(rung.theta[0])
        return rung._replace(trace=tuple(value + extra for value in rung.trace))
