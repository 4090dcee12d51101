"""The selection of whole groups of coefficients."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from sslzoo.core.prior.hyperpriors import mixture_rates
from sslzoo.core.search.tuning import Search
from sslzoo.inputs.design import Design
from sslzoo.memory import require_memory
from sslzoo.numerics.columns import dense
from sslzoo.numerics.compiled import Floats, Ints
from sslzoo.regression.blocks.chain import EngineMaker
from sslzoo.regression.group.gibbs import GroupGibbs
from sslzoo.regression.group.mode import GroupClimber
from sslzoo.regression.group.penalty import GroupPenalty
from sslzoo.regression.group.prior import (
    GroupPrior,
    group_norms,
    group_slab_probabilities,
    over_groups,
)
from sslzoo.regression.group.units import B, Shaper, shaped_units
from sslzoo.regression.likelihoods.problem import Regression
from sslzoo.regression.parts.selection import (
    SELECTION_FIELDS,
    PriorOptions,
    Selection,
    unpenalised_terms,
)
from sslzoo.regression.parts.splines import orthonormal_blocks
from sslzoo.regression.sampler.chain import Target
from sslzoo.regression.search.newton_climber import Begin
from sslzoo.regression.search.results import RegressionMode
from sslzoo.storage.fields import Indices, RecordOf


@dataclass(frozen=True, eq=False)
class GroupSelection(Selection):
    """Unit g is the coefficients starts[g] to starts[g + 1]. A term's units are adjacent."""

    starts: Ints

    size_label = "standardised size of the term"

    def group_prior(self) -> GroupPrior:
        """The prior as the group engines take it."""
        return over_groups(self.prior, self.starts)

    def sizes(self, beta: Floats) -> Floats:
        return group_norms(beta, self.starts)

    def slab_probabilities(self, beta: Floats, theta: Floats, lambda1: Floats) -> Floats:
        return group_slab_probabilities(beta, theta, self.group_prior(), lambda1)

    def owners(self) -> Ints:
        return self.units.repeat(np.diff(self.starts))

    def dispersed(self, top: RegressionMode, rng: Generator) -> Floats:
        """Half of the groups are dropped and the rest rescaled, and random ones get noise."""
        beta = top.beta
        widths = np.diff(self.starts)
        n_active = np.count_nonzero(self.sizes(beta))
        spread = np.abs(beta).sum() / np.count_nonzero(beta) if n_active else 0.1
        added = rng.random(widths.size) * widths.size < 0.5 * n_active + 1
        kept = rng.integers(2, size=widths.size) * rng.uniform(0, 2, widths.size)
        noise = spread * added.repeat(widths) * rng.standard_normal(beta.size)
        return beta * kept.repeat(widths) + noise

    def prior_draws(self, theta: Floats, lambda1: Floats, rng: Generator) -> Floats:
        """A group of m has a uniform direction, and a length that is Gamma(m, rate √m λ)."""
        widths = np.diff(self.starts)
        lead = theta.shape[:-1]
        rates = mixture_rates(theta, self.prior.lambda0, lambda1, (*lead, widths.size), rng)
        lengths = rng.gamma(widths, 1.0 / (np.sqrt(widths) * rates))
        noise = rng.standard_normal((*lead, widths.sum()))
        return noise * (lengths / self.sizes(noise)).repeat(widths, axis=-1)

    def climber(self, regression: Regression, begin: Begin, search: Search) -> GroupClimber:
        penalty = GroupPenalty(self.starts)
        return GroupClimber(regression, penalty, self.group_prior(), begin, search)

    def gibbs(self, target: Target, top: RegressionMode, parameters: Floats) -> EngineMaker:
        return partial(GroupGibbs, target, self.group_prior(), top, self.units)

    def arguments(self) -> dict[str, object]:
        codes = np.arange(self.units.size).repeat(np.diff(self.starts))
        return super().arguments() | {"groups": tuple(codes.tolist())}


def select_groups(
    given: PriorOptions, standardize: bool, shaper: Shaper[B] | None, design: Design, basis: B
) -> tuple[Design, GroupSelection]:
    """The selection of the basis's terms, and the design with a block for each unit.

    Without a `shaper` each term is one orthonormal unit.
    """
    terms = basis.terms()
    columns = dense(design.columns)
    widest = int(np.bincount(terms[design.penalized]).max(initial=0))
    # Its covariance, with the axes and the work space of the eigendecomposition.
    require_memory(4.0 * widest**2, f"A group of {widest:,} columns", "Give smaller groups.")
    if shaper and standardize:
        rotation, starts, units = shaped_units(shaper, design, basis)
    else:
        rotation, starts, units = orthonormal_blocks(
            columns, terms[design.penalized], design.weights, standardize
        )
    prior, theta = given.read(np.zeros(units.size, dtype=np.int64))
    always = unpenalised_terms(design, basis)
    turned = design._replace(columns=rotation @ columns, rotation=rotation)
    return turned, GroupSelection(prior, theta, units, always, None, starts)


GROUP_SELECTION = (
    RecordOf("groups", GroupSelection, **SELECTION_FIELDS, starts=Indices("group boundary"))
    .such_that(lambda groups: groups.starts[0] == 0 and (np.diff(groups.starts) > 0).all())
    .implying(
        lambda groups: {"unit": groups.starts.size - 1, "beta": groups.starts[-1], "theta": 1}
    )
)
