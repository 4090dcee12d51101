"""What a block declares.

A *block* is a set of parameters that the engines know nothing of, such as the correlation of the
errors. Given their values the model is an ordinary regression, with other row weights, offsets or
columns, which the block hands to the engine. Given the engine's fit, the block maximises or draws
its own parameters. The two take turns.

Blocks stack. Each is shown the rows as all the others have changed them, so the order in which
they hand over must not matter. The last alone may break that rule, as by adding rows, if it shows
the others something simpler.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

from numpy.random import Generator
from scipy.sparse import csr_array

from sslzoo.core.draws import Draws
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.likelihoods.problem import Regression


class Fit(NamedTuple):
    """The engine's present values. A block may write to `theta` and `parameters`."""

    lambda0: float
    lambda1: float
    beta: Floats
    flat: Floats
    theta: Floats
    parameters: Floats  # of the likelihood


class Step(NamedTuple):
    """What the engine must do, after a block has moved its parameters."""

    search: bool = True  # look for another support too, and do not just polish this one
    last: bool = False  # and then the block is settled


class Block:
    """Extra parameters and their steps. Each climb and each chain has its own instance."""

    learns = True  # if not, its parameters are fixed, and it takes no turn in a search
    changes_rows: ClassVar[bool] = True  # if not, nothing is handed over
    # Whether each step calls for a whole new ladder. If not, only the last rung is solved again.
    restarts_ladder: ClassVar[bool] = False
    most_turns: ClassVar[int | None] = None  # by default max_iter
    # Whether it has a stream of random numbers of its own. Seeded results depend on this.
    own_generator: ClassVar[bool] = False
    sweeps_per_draw = 1  # of the engine, where this is a chain's only block

    def hand_over(self, regression: Regression) -> Regression:
        """The regression that the engine must solve, at the present parameters."""
        return regression

    def as_seen(self, regression: Regression, fit: Fit) -> Regression:
        """The regression as the other blocks must see it, at this fit."""
        return self.hand_over(regression)

    def unwhitened(self, regression: Regression, fit: Fit) -> tuple[Regression, csr_array | None]:
        """`as_seen`, with any mixing of rows left undone; and the matrix that would mix them."""
        return self.as_seen(regression, fit), None

    def maximise(self, given: "Given", tol: float) -> Step | None:
        """Move to the best parameters; or return None, and stay, if these are within `tol`."""
        return None

    def log_terms(self, given: "Given") -> float:
        """The terms of the log posterior that the engine leaves out, such as the block's prior."""
        return 0.0

    def at_mode(self, given: "Given") -> Draws:
        """What a `RegressionMode` is to keep of the present parameters."""
        return {}

    def engine_start(self, start: Draws) -> Draws:
        """A chain's starting sites, as the engine takes them."""
        return start

    def draw(self, given: "Given", rng: Generator) -> Draws:
        """Take a step that keeps the parameters' conditional posterior; return their sites."""
        return {}

    def last_draw(self) -> Draws:
        """What `draw` last returned. Only a block with several `sweeps_per_draw` is asked."""
        return {}


def handed_over(regression: Regression, blocks: Sequence[Block]) -> Regression:
    """The regression as these blocks change it. It is the same object if none does."""
    for block in blocks:
        regression = block.hand_over(regression)
    return regression


@dataclass(eq=False)
class Given:
    """All that one of several blocks is conditioned on."""

    fit: Fit
    original: Regression
    blocks: Sequence[Block]
    own: Block
    absorbed: float = 0.0  # the degrees of freedom that random effects in the offset have taken

    @cached_property
    def regression(self) -> Regression:
        """The rows as the other blocks have changed them."""
        regression = self.original
        for block in self.blocks:
            regression = regression if block is self.own else block.as_seen(regression, self.fit)
        return regression

    def fitted(self) -> Floats:
        """Their linear predictor, without the offset."""
        return self.fit.beta @ self.regression.columns + self.fit.flat @ self.regression.flat
