"""The mode when some columns have the slab weight θ^w, around an engine that holds θ fixed."""

from typing import Any

from sslzoo.core.ladder import ConvexClimber
from sslzoo.regression.causal.prior import WeightedPrior


class WeightedClimber:
    """θ is held on the lower rungs. At the top it alternates with the engine until it settles."""

    def __init__(self, engine: ConvexClimber[Any], prior: WeightedPrior, tol: float) -> None:
        self.engine = engine
        self.prior = prior
        self.tol = tol
        self.bottom, self.top = engine.bottom, engine.top

    def solve(self, lambda0: float, start: Any, last: bool) -> Any:
        """The mode at one rate."""
        rung = self.engine.solve(lambda0, start, last)
        prior = self.prior.at(lambda0)
        if not prior.base.learn_theta:
            return rung
        for _ in range(100 * last):
            theta = prior.mode(rung.beta)
            n_iter = rung.n_iter
            if abs(theta / rung.theta[0] - 1.0) <= self.tol:
                break
            rung = self.engine.solve(lambda0, rung._replace(theta=theta**prior.powers), True)
            rung = rung._replace(n_iter=n_iter + rung.n_iter)
        else:
            rung = rung._replace(converged=rung.converged and not last)
        extra = prior.log_hyperprior(rung.theta[0])
        return rung._replace(trace=tuple(value + extra for value in rung.trace))
