"""The `Engine` of any smooth likelihood, under any selection."""

from collections.abc import Callable, Sequence
from typing import Any

from sslzoo.core.search.tuning import Search
from sslzoo.regression.blocks.block import Block, Fit, handed_over
from sslzoo.regression.blocks.search import Engine
from sslzoo.regression.likelihoods.dispatch import BY_CODE
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.search.newton_climber import NewtonClimber
from sslzoo.regression.search.results import NewtonRung, RegressionMode


class NewtonEngine(Engine[NewtonRung]):
    """`make` gives the selection's climber for some rows."""

    climber: NewtonClimber[Any]

    def __init__(
        self,
        regression: Regression,
        blocks: Sequence[Block],
        search: Search,
        make: Callable[[Regression], NewtonClimber[Any]],
    ) -> None:
        super().__init__(regression, blocks, search)
        self.climber = make(handed_over(regression, blocks))

    def _as_mode(self, rung: NewtonRung) -> RegressionMode:
        (_, noise), *extra = BY_CODE[self.regression.likelihood.code].named(rung.parameters).items()
        return RegressionMode(
            rung.lambda0,
            rung.lambda1,
            rung.beta,
            rung.flat,
            rung.theta,
            float(noise),
            slab=rung.slab,
            extra=dict(extra),
            deviance=-2.0 * rung.log_likelihood,
            trace=rung.trace,
            n_iter=rung.n_iter,
            converged=rung.converged,
        )

    def _use(self, regression: Regression) -> None:
        self.climber.use(regression)

    def _resume(self, rung: NewtonRung, fit: Fit, search: bool) -> NewtonRung:
        start = rung._replace(theta=fit.theta, parameters=fit.parameters)
        return (
            self.climber.solve(fit.lambda0, start, True) if search else self.climber.polish(start)
        )

    def _needs_narrower_spike(self, mode: RegressionMode) -> bool:
        return self.climber.peak is not None and not mode.converged
