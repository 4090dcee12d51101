"""What a family of likelihoods declares. Each family's file has a subclass and two kernels.

A family has a vector of positive *parameters*. The first is the dispersion φ, which multiplies the
variance. Where the distribution has none of its own, φ is known, and divides the log likelihood.
Any further parameters are always learned, while its *constants* never are. Kernels take the vector,
and methods take the values by name. Here η includes the offset, unless a method is also given it.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from sslzoo.callers import users_level
from sslzoo.core import misfit
from sslzoo.core.draws import Draws
from sslzoo.hints import Distribution, JaxArray
from sslzoo.inputs.responses import refuse
from sslzoo.numerics.compiled import Floats
from sslzoo.numerics.rounding import whole
from sslzoo.regression.likelihoods.problem import Constants, Likelihood
from sslzoo.regression.likelihoods.risk_sets import NO_RISK_SETS, RiskSets

Named = Mapping[str, Floats | float]  # parameters, which broadcast against η
Sites = dict[str, JaxArray]  # the same in a NumPyro model

LARGEST_ETA = 600.0  # leaves room to sum and scale exp η without overflow
LARGEST_COUNT = 1e18  # NumPy's limit on a Poisson mean
_OVERDISPERSED = 1.6  # effects too weak to select can give less


class Family(ABC):
    """What the engines must know of a likelihood, besides its kernels."""

    name: ClassVar[str]
    code: ClassVar[int]  # by which `dispatch` finds its kernels
    parameters: ClassVar[tuple[str, ...]] = ("dispersion",)  # their names in a result
    has_dispersion: ClassVar[bool] = False  # of its own, which is learned unless it is given
    dispersion_only_scales: ClassVar[bool] = False  # so that the best η is the same for any φ
    has_trials: ClassVar[bool] = False
    quadratic: ClassVar[bool] = False
    smooth: ClassVar[bool] = True  # if not, the search rounds off its corner
    constants: Constants | None = None

    def given(self, **constants: float) -> Self:
        """This family with some of its constants set, if it has any."""
        if self.constants is None:
            return self
        family = copy(self)
        family.constants = self.constants._replace(**constants)  # type: ignore[arg-type]
        return family

    def likelihood(
        self,
        y: Floats,
        weights: Floats,
        offset: Floats,
        trials: Floats,
        scale: float = 1.0,
        sets: RiskSets = NO_RISK_SETS,
    ) -> Likelihood:
        """This family on some rows."""
        n = float(weights.sum())
        return Likelihood(
            self.code, self.quadratic, y, weights, n, offset, trials, sets, scale,
            constants=self.constants, smooth=self.smooth,
        )  # fmt: skip

    def first_parameters(self, rows: Likelihood) -> Floats:
        """Where the search for the parameters starts."""
        return np.append(rows.scale**2, np.ones(len(self.parameters) - 1))

    @abstractmethod
    def row_gains(
        self, rows: Likelihood, eta: Floats, moved: Floats, parameters: Floats, rng: Generator
    ) -> Floats:
        """What each row adds to the log likelihood if its η is `moved`, whatever the others do.

        A likelihood that ties its rows together first draws variables that part them.
        """

    def convex_stand_in(self, rows: Likelihood) -> Likelihood | None:
        """If the log likelihood has several peaks, one with a single peak to start the search."""
        return None

    def named(self, vectors: Floats) -> Draws:
        """The parameters by name, from vectors along the last axis."""
        return {name: vectors[..., k] for k, name in enumerate(self.parameters)}

    def vector(self, named: Named) -> Floats:
        """The inverse of `named`, for one value of each."""
        return np.array([named[name] for name in self.parameters], dtype=float)


class RowFamily(Family):
    """A distribution for each row's y."""

    nonnegative: ClassVar[bool] = True

    @abstractmethod
    def log_density(self, y: Floats, eta: Floats, trials: Floats, parameters: Named) -> Floats:
        """The log density of each y."""

    @abstractmethod
    def draw(self, eta: Floats, trials: Floats, parameters: Named, rng: Generator) -> np.ndarray:
        """A new y for each η."""

    @abstractmethod
    def distribution(self, eta: JaxArray, trials: JaxArray, parameters: Sites) -> Distribution:
        """The NumPyro distribution of y."""

    def row_gains(
        self, rows: Likelihood, eta: Floats, moved: Floats, parameters: Floats, rng: Generator
    ) -> Floats:
        named = self.named(parameters)
        with np.errstate(over="ignore", invalid="ignore"):  # a NaN is rejected
            before, after = self.log_density(rows.y, np.array([eta, moved]), rows.trials, named)
        return (after - before) * rows.weights * (self.constants or Constants()).power

    def sites(self, dispersion: JaxArray | None, scale: JaxArray) -> Sites:
        """The parameters in a NumPyro model, which samples those that are learned."""
        import jax.numpy as jnp

        known = {}
        if dispersion is not None or not self.has_dispersion:
            known["dispersion"] = jnp.asarray(1.0 if dispersion is None else dispersion)
        return known | {x: parameter_site(x) for x in self.parameters if x not in known}


class LinkedFamily(RowFamily):
    """One whose mean is a function of η. The defaults suit counts, with the log link."""

    # The size of an error around a smaller mean says little of its variance.
    least_checked_mean: ClassVar[float] = -np.inf
    wider_family: ClassVar[str] = ""  # the one to suggest for overdispersed y

    @abstractmethod
    def variance(self, mean: Floats, eta: Floats, parameters: Named) -> Floats:
        """The variance of y, without any plain factor φ."""

    def mean(self, eta: Floats, trials: Floats) -> Floats:
        """The expected y."""
        return np.exp(np.minimum(eta, LARGEST_ETA))

    def link(self, mean: Floats, trials: Floats) -> Floats:
        """The inverse of `mean`."""
        return np.log(mean)

    def first_intercept(self, rows: Likelihood) -> float:
        """Where the search for the intercept starts."""
        return float(np.log(rows.weights @ rows.y) - logsumexp(rows.offset, b=rows.weights))

    def checked(self, y: Floats, trials: Floats) -> Floats:
        """The user's y, less any rounding errors, or an error if the family cannot produce it."""
        y = as_counts(y)
        if (y % 1 != 0).any():
            warnings.warn(
                "y is not all whole numbers, so intervals will depend on its units. For rates, "
                "give the counts as y and the log of the exposure as offset.",
                stacklevel=users_level(),
            )
        return y

    def constant(self, rows: Likelihood) -> str:
        """In what way y is constant, as part of a sentence; empty if it varies."""
        return "" if rows.y.any() else "zero in every row"

    def errors(self, rows: Likelihood, eta: Floats, parameters: Named) -> tuple[Floats, Floats]:
        """y less its mean, and its `variance`."""
        eta = eta + rows.offset
        mean = np.clip(self.mean(eta, rows.trials), 1e-100, 1e100)
        return rows.y - mean, self.variance(mean, eta, parameters) + 1e-300

    def misfit(self, rows: Likelihood, eta: Floats, parameters: Named, used: int) -> str | None:
        """How the data plainly contradict a fit with `used` coefficients, if they do."""
        error, variance = self.errors(rows, eta, parameters)
        if self.has_dispersion:
            counted = misfit.at_most_once(rows.weights) * (rows.y - error > self.least_checked_mean)
            return misfit.uneven_noise(error / np.sqrt(variance), eta + rows.offset, counted)
        estimate, doubt = misfit.pearson(error, variance, rows.weights, used)
        allowed = parameters["dispersion"]
        if estimate < allowed * max(_OVERDISPERSED, 1 + 4 * doubt):
            return None
        other = self.wider_family and f', or family="{self.wider_family}"'
        return (
            f"y is overdispersed: its variance is {estimate / allowed:.3g} times what the "
            f"{self.name} model allows. Noise columns are then selected, and intervals are too "
            f'narrow. Set dispersion="estimate"{other}.'
        )


def parameter_site(name: str, shape: tuple[int, ...] = ()) -> JaxArray:
    """Declare a site with the prior F(1, 1), which is the square of a HalfCauchy(1) variable."""
    import numpyro
    import numpyro.distributions as dist

    root = dist.HalfCauchy().expand(shape).to_event(len(shape)) if shape else dist.HalfCauchy()
    squared = dist.TransformedDistribution(root, dist.transforms.PowerTransform(2.0))
    return numpyro.sample(name, squared)


def as_counts(y: Floats) -> Floats:
    """y, rounded where it is all but whole, or an error if any is negative."""
    y = whole(y)
    refuse(y < 0, y, "y holds counts, which cannot be negative")
    return y
