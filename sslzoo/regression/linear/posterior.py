"""The linear model's posterior, which alone has a bootstrap and may be condensed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from numpy.random import Generator

from sslzoo.core.prior.slab import FIXED_SLAB
from sslzoo.core.sampling.posterior import WITH_HMC, Model, Plan, Settings, keep_every_draw
from sslzoo.regression.linear.bootstrap import Bootstrap
from sslzoo.regression.linear.condensed import columns_to_keep, condense
from sslzoo.regression.linear.response import Gaussian
from sslzoo.regression.parts.bases import Basis
from sslzoo.regression.parts.selection import ColumnSelection
from sslzoo.regression.posterior import RegressionPosterior


@dataclass(frozen=True, eq=False)
class LinearPosterior(RegressionPosterior[Basis, Gaussian, ColumnSelection]):
    """`max_iter` bounds each of the bootstrap's ascents."""

    max_iter: int

    methods: ClassVar[Mapping[str, int]] = {**WITH_HMC, "bootstrap": 0}

    def model(self) -> Model:
        function, arguments, _ = super().model()
        return Model(function, self.state.response.with_sigma(arguments))

    def coefficient_plan(self, settings: Settings, rng: Generator) -> Plan:
        state = self.state
        kept = columns_to_keep(self, settings, rng)
        make = None
        if settings.method == "bootstrap":
            if state.dependence is not None:
                raise ValueError(
                    "The bootstrap is for independent rows. With random_effects or autoregressive, "
                    'use method="gibbs".'
                )
            if state.has_gaps:
                raise ValueError(
                    'The bootstrap is for complete rows. With gaps, use method="gibbs".'
                )
            prior = self.selection.prior._replace(slab=FIXED_SLAB)
            make = partial(Bootstrap, state.response, prior, state.top, self.max_iter)
        plan = keep_every_draw(self, settings, rng, make)
        fitted = bool(settings.log_likelihood or settings.predictive)
        if fitted and kept is not None and state.has_gaps:
            raise ValueError('With gaps, log_likelihood and predictive need keep="all".')
        return plan if kept is None else condense(plan, self, kept, fitted)
