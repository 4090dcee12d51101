"""What a model supplies so that it can be sampled."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from sslzoo.core.draws import Draws, Labels, Variable, Variables
from sslzoo.core.prior.hyperpriors import Hyperpriors
from sslzoo.core.sampling.chains import ChainMaker, Schedule
from sslzoo.hints import ColumnsLike, Dataset, Names
from sslzoo.numerics.compiled import Floats

GRADIENT_METHODS = ("nuts", "hmc")  # those that sample the NumPyro function
WITH_HMC = {"gibbs": 500, "nuts": 1000, "hmc": 500}  # the `methods` of a regression


class Model(NamedTuple):
    """A NumPyro function, and its arguments for the prepared data."""

    function: Callable[..., None]
    arguments: dict[str, object]
    indicators: str | None = None  # a discrete site, which NUTS alternates with


class Settings(NamedTuple):
    """The checked arguments of `sample`."""

    method: str
    schedule: Schedule
    chains: int
    log_likelihood: Literal["row", "cell"] | None  # what has a term of its own
    predictive: bool
    keep: ColumnsLike
    target_accept: float
    seed: int
    n_jobs: int | None
    progress: bool
    choose_thin: bool  # whether the warm-up replaces the schedule's

    @property
    def keeps_all(self) -> bool:
        """Whether every draw was asked for, however many there are."""
        return isinstance(self.keep, str) and self.keep == "all"


class Plan(NamedTuple):
    """How a run makes its chains, and what it keeps of their draws."""

    make: ChainMaker
    size: int  # of the largest variable of one draw
    groups: Callable[[Draws], dict[str, Dataset]]
    watched: Callable[[Draws], Dataset]  # the posterior group, less its derived variables


class Posterior(Protocol):
    """The posterior of one fit at one spike rate.

    Starts and draws are on the standardised scale and have the names of the NumPyro sites. Draws
    have the axes (chain, draw, ...). Variables are in the user's units.
    """

    # The sampling methods, with their default warm-up.
    methods: ClassVar[Mapping[str, int]] = {"gibbs": 500, "nuts": 1000}

    @abstractmethod
    def rates(self) -> tuple[float, float]:
        """The rates of the spike and the slab."""

    @abstractmethod
    def labels(self) -> Labels:
        """The names of the results."""

    @abstractmethod
    def start(self, rng: Generator | None) -> Draws:
        """The latent sites at the mode or, given a generator, at a dispersed point."""

    @abstractmethod
    def gibbs(self, warmup: int) -> ChainMaker:
        """What makes a Gibbs chain from its start and generator."""

    @abstractmethod
    def model(self) -> Model:
        """The definition of the posterior, which the gradient methods sample."""

    @abstractmethod
    def variables(self, draws: Draws) -> Variables:
        """The variables of the posterior group, from draws of the sites."""

    @abstractmethod
    def observed(self) -> Variables:
        """The training response."""

    @abstractmethod
    def log_likelihood(self, draws: Draws) -> Floats:
        """The log likelihood of each observation under each draw."""

    @abstractmethod
    def replicate(self, draws: Draws, rng: Generator) -> Floats:
        """A new ``y``, shaped like the observed one, under each draw."""

    @abstractmethod
    def relevance(self, group: Dataset) -> dict[str, Floats]:
        """The inclusion probability that goes with each entry of a variable, or of a dimension."""

    def cell_log_likelihood(self, draws: Draws) -> Floats:
        """The log likelihood of each cell of ``y``, given the rest of its row in a table."""
        return self.log_likelihood(draws)

    def hyperpriors(self) -> Hyperpriors:
        """The priors that depend on nothing else that is learned. Flat ones are left out."""
        return {}

    def prior_draws(self, count: int, rng: Generator) -> Draws:
        """One chain from the prior. Sites with a flat prior stay at the mode."""
        raise ValueError("This model has no prior draws.")

    def replicates(self, draws: Draws, rng: Generator) -> Variables:
        """A predictive group: `replicate`, and anything that goes with it."""
        return {"y": Variable(self.observed()["y"].dims, self.replicate(draws, rng))}

    def rival_start(self, rng: Generator) -> Draws:
        """The start of the second chain: where a mode that the search missed is likeliest."""
        return self.start(rng)

    def derived(self, draws: Draws, rng: Generator) -> Variables:
        """Further variables of the posterior group, which take random numbers of their own."""
        return {}

    def row_labels(self) -> Mapping[str, Names]:
        """The coordinates that a fit saved without its data lacks."""
        return {}

    def plan(self, settings: Settings, rng: Generator) -> Plan:
        """The plan of a run. `rng` serves all but the chains."""
        if settings.keep is not None:
            raise ValueError("keep is for SSLRegressor; the other models keep every draw.")
        return keep_every_draw(self, settings, rng)


def keep_every_draw(
    posterior: Posterior, settings: Settings, rng: Generator, make: ChainMaker | None = None
) -> Plan:
    """The usual plan: Gibbs or a gradient method, unless `make` gives other chains."""
    from sslzoo.core.sampling.to_arviz import dataset

    size = max(map(np.size, posterior.start(None).values()))
    warmup = settings.schedule.warmup
    if settings.method in GRADIENT_METHODS:
        from sslzoo.core.jax_models.hmc.method import hmc
        from sslzoo.core.jax_models.model_chain import ModelChain
        from sslzoo.core.jax_models.nuts import nuts

        method = hmc if settings.method == "hmc" else nuts
        make = partial(ModelChain, method, *posterior.model(), warmup, settings.target_accept)

    def groups(draws: Draws) -> dict[str, Dataset]:
        return {"posterior": parameter_group(posterior, draws, rng)}

    def watched(draws: Draws) -> Dataset:
        return dataset(posterior.variables(draws), coordinates(posterior))

    return Plan(make or posterior.gibbs(warmup), size, groups, watched)


def coordinates(posterior: Posterior) -> dict[str, Names]:
    """The labels of every dimension of a result."""
    return {**posterior.labels().coords, **posterior.row_labels()}


def parameter_group(posterior: Posterior, draws: Draws, rng: Generator) -> Dataset:
    """The posterior or prior group."""
    from sslzoo.core.sampling.to_arviz import dataset

    variables = posterior.derived(draws, rng) | posterior.variables(draws)
    return dataset(variables, coordinates(posterior))


def mean_of(group: Dataset, name: str) -> Floats:
    """The posterior mean of a variable."""
    return group[name].values.mean(axis=(0, 1))
