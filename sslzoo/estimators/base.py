"""What every estimator shares: going from the mode to a posterior."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from joblib import cpu_count
from numpy.random import Generator
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo._version import __version__
from sslzoo.core.chains import Chain, Draws, Schedule, Variable, run_chains
from sslzoo.estimators.tabular import TableEstimator
from sslzoo.memory import require_memory
from sslzoo.numerics.compiled import Bools, Floats, Ints

# By default a NUTS draw takes as many transitions as the table has cells fit into this number.
_CHEAP_CELLS = 50_000


class SSLEstimator(TableEstimator, ABC):
    """The base of the zoo. A model supplies its chains, and names their draws."""

    # The sampling methods, with their default warm-up.
    _methods: ClassVar[dict[str, int]] = {"gibbs": 500, "nuts": 1000}

    # Gibbs sweeps for each draw, by default.
    _sweeps: ClassVar[int] = 1

    # A discrete site of the NumPyro model, which NUTS alternates with.
    _indicators: ClassVar[str | None] = None

    # The dimensions along which the coefficients and their inclusion run.
    _axes: ClassVar[tuple[str, str]] = ("feature", "feature")

    random_state: Any
    n_jobs: int | None
    path_: Any
    # Supplied by a model whose `_kept_columns` can return some.
    _condensed: Callable[..., Chain]
    _condensed_groups: Callable[..., dict[str, Any]]

    @abstractmethod
    def _rates(self) -> tuple[float, float]:
        """The spike rate of the top rung, and the slab rate."""

    @abstractmethod
    def _start(self, rng: Generator | None) -> Draws:
        """The latent sites at the mode or, given a generator, at a dispersed point."""

    @abstractmethod
    def _gibbs(self, lambda0: float, warmup: int) -> Callable[[Draws, Generator], Chain]:
        """What makes a Gibbs chain from its start and generator."""

    @abstractmethod
    def _model(self, lambda0: float) -> tuple[Callable[..., None], dict[str, Any]]:
        """The NumPyro model, and its arguments for the prepared data."""

    @abstractmethod
    def _variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        """The posterior group, in the user's units."""

    @abstractmethod
    def _observed(self) -> dict[str, Variable]:
        """The training response."""

    @abstractmethod
    def _log_likelihood(self, draws: Draws) -> dict[str, Variable]:
        """The log likelihood of each observation under each draw."""

    @abstractmethod
    def _replicate(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        """A new response for each observation under each draw."""

    @abstractmethod
    def _path(self) -> tuple[Floats, list[Hashable], str]:
        """The estimates by rung, their names, and what they are."""

    @abstractmethod
    def _inclusion_bars(self, group: Any) -> tuple[Floats, Bools, Sequence[Hashable]]:
        """The inclusion probabilities in a posterior, what the mode selects, and their names."""

    def _derived(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        """Further variables of the posterior group, which take random numbers of their own."""
        return {}

    def _coordinates(self) -> dict[str, Sequence[Hashable]]:
        return {"feature": self._names}

    def _row_coordinates(self) -> dict[str, Sequence[Hashable]]:
        """Those that a fit saved without its data lacks."""
        return {}

    def _family(self) -> str:
        """What a posterior must share with this fit, besides its names, to be used with it."""
        return type(self).__name__

    def _layout(self) -> list[Any]:
        """The arrays, such as knots, that give the draws their meaning beyond their names."""
        return []

    def _relevance(self, posterior: Any) -> dict[str, Floats]:
        """The inclusion probability that goes with each entry of a variable, or of a dimension."""
        return {self._axes[0]: posterior["inclusion"].values.mean(axis=(0, 1))}

    def _draws_of(self, posterior: Any) -> Any:
        """The posterior group of a result, checked against this fit."""
        from sslzoo.core.handover import posterior_of

        check_is_fitted(self)
        group = posterior_of(posterior)
        self._check_features(group)
        return group.transpose("chain", "draw", ...)

    def _check_features(self, group: Any) -> None:
        from sslzoo.core.handover import coordinate, fingerprint

        coords = self._coordinates()
        plurals = {self._axes[0]: "features", "response": "responses", "class": "classes"}
        for dim, plural in plurals.items():
            if not np.array_equal(group.coords.get(dim, []), coordinate(coords.get(dim, []))):
                raise ValueError(f"posterior has other {plural} than this fit. Use the fit's own.")
        if (family := group.attrs.get("family", self._family())) != self._family():
            raise ValueError(
                f"posterior is of another model ({family}) than this fit ({self._family()}). "
                "Use the fit's own."
            )
        own = fingerprint(self._layout())
        if not math.isclose(group.attrs.get("layout", own), own, rel_tol=1e-11):
            raise ValueError(
                "posterior is of a fit with other groups, knots, components or treatment coding. "
                "Use the fit's own."
            )

    def _seed(self, random_state: Any) -> int:
        return options.seed_of(self.random_state if random_state is None else random_state)

    def _sampler(
        self, method: str, lambda0: float, warmup: int, target_accept: float
    ) -> Callable[[Draws, Generator], Chain]:
        if method == "gibbs":
            return self._gibbs(lambda0, warmup)
        from sslzoo.core.nuts import NutsChain

        model, arguments = self._model(lambda0)
        return partial(NutsChain, model, arguments, self._indicators, warmup, target_accept)

    def _kept_columns(self, keep: Any, n_draws: int, method: str, rng: Generator) -> Ints | None:
        """The columns whose draws are kept, if the result is to be condensed."""
        if keep is not None:
            raise ValueError(f"keep is for SSLRegressor; {type(self).__name__} keeps every draw.")
        return None

    def _require_room(self, n_draws: int, kept: Ints | None, by_row: bool, replicate: bool) -> None:
        """At the peak each draw is held about four times: raw, stacked, rescaled, as inclusion."""
        size = max(map(np.size, self._start(None).values())) if kept is None else kept.size
        y = self._observed()["y"].values
        require_memory(
            4.0 * n_draws * (size + by_row * len(y) + replicate * y.size),
            f"A result with {n_draws:,} draws",
            "Ask for fewer draws, with thin= to run as long.",
        )

    def sample(
        self,
        method: str = "gibbs",
        *,
        draws: int = 1000,
        warmup: int | None = None,
        chains: int = 4,
        thin: int | None = None,
        lambda0: float | None = None,
        log_likelihood: bool = False,
        predictive: bool = False,
        keep: Any = None,
        target_accept: float = 0.9,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Any:
        """Sample the posterior. One chain starts at the mode and the others at dispersed points.

        A run that has not converged gives a ``ConvergenceWarning``. Ctrl-C stops the chains and
        returns the draws made so far, if there are any, with a warning.

        Parameters
        ----------
        method : {"gibbs", "nuts", "bootstrap"}, default="gibbs"
            Gibbs and NUTS target the exact posterior. Gibbs is much faster, and NUTS is an
            independent check on small problems. The bootstrap, for `SSLRegressor` only, is
            approximate: its independent draws are pooled into one chain, with no diagnostics.
        draws : int, default=1000
            Draws kept from each chain.
        warmup : int, optional
            Draws discarded first: by default 500 for Gibbs and 1000 for NUTS.
        chains : int, default=4
            The number of chains.
        thin : int, optional
            Transitions for each draw kept. NUTS crosses between spike and slab slowly, so by
            default it takes up to 10 on small tables, where they are cheap. Gibbs takes 3 for
            `SSLMultivariate` and `SSLSlope`, which mix more slowly. Otherwise it is 1.
        lambda0 : float, optional
            The spike's rate; by default the top rung of the ladder.
        log_likelihood : bool, default=False
            Add the pointwise log likelihood, which ``arviz.loo`` needs.
        predictive : bool, default=False
            Add a replicate of the response for each draw, for predictive checks.
        keep : list of names or positions, or "all", optional
            For `SSLRegressor`: the columns, besides the selected ones, whose draws are kept. The
            others get only running means. By default all are kept up to 25 million draws of
            coefficients, and beyond that the 2000 likeliest to matter, with a warning.
        target_accept : float, default=0.9
            The acceptance rate that NUTS tunes its step size to. Raise it against divergences.
        random_state : int or generator, optional
            By default the estimator's. A seed gives the same draws for any `n_jobs`.
        n_jobs : int, optional
            Chains run at once: by default the estimator's `n_jobs`, or else one for each core.
        progress : bool, default=True
            Show a progress bar.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses, in the units of the data.
        """
        check_is_fitted(self)
        self._observed()  # fails at once if the fit was saved without its data
        options.choice(method, "method", self._methods)
        top, lambda1 = self._rates()
        rate = top if lambda0 is None else options.spike_rate(lambda0, lambda1)
        draws, chains = options.count(draws, "draws"), options.count(chains, "chains")
        warmup = self._methods[method] if warmup is None else options.count(warmup, "warmup", 0)
        if thin is None:
            cheap = min(max(_CHEAP_CELLS // self._cells, 1), 10)
            thin = {"nuts": cheap, "gibbs": self._sweeps}.get(method, 1)
        schedule = Schedule(warmup, draws, options.count(thin, "thin"))
        options.flag(log_likelihood, "log_likelihood")
        options.flag(predictive, "predictive")
        accept = options.positive(target_accept, "target_accept", below=1)
        n_jobs = self.n_jobs if n_jobs is None else n_jobs
        seed = self._seed(random_state)

        from sslzoo.core.handover import STATISTICS, bundle, dataset, fingerprint
        from sslzoo.report.diagnostics import warn_unless_converged

        last_rng, *rngs = np.random.default_rng(seed).spawn(chains + 1)
        kept = self._kept_columns(keep, chains * draws, method, last_rng)
        self._require_room(chains * draws, kept, log_likelihood, predictive)
        make = self._sampler(method, rate, warmup, accept)
        started = [make(self._start(rng if i else None), rng) for i, rng in enumerate(rngs)]
        if kept is not None:
            started = [
                self._condensed(x, kept, rate, log_likelihood or predictive) for x in started
            ]
        workers = min(chains, cpu_count()) if n_jobs is None else n_jobs
        raw = run_chains(started, schedule, workers, progress, method)

        if approximate := method == "bootstrap":  # as one chain, for which ArviZ gives no R-hat
            raw = {name: np.concatenate(x)[None] for name, x in raw.items()}

        coords = self._coordinates() | self._row_coordinates()
        if kept is None:
            variables = self._derived(raw, last_rng) | self._variables(raw, rate)
            groups = {"posterior": dataset(variables, coords)}
        else:
            groups = self._condensed_groups(raw, kept)
        groups["observed_data"] = dataset(self._observed(), coords, drawn=False)
        if statistics := {key: Variable((), raw[key]) for key in STATISTICS if key in raw}:
            groups["sample_stats"] = dataset(statistics, coords)
        if log_likelihood:
            groups["log_likelihood"] = dataset(self._log_likelihood(raw), coords)
        if predictive:
            groups["posterior_predictive"] = dataset(self._replicate(raw, last_rng), coords)
        if not approximate:
            group, divergences = groups["posterior"], int(np.sum(raw.get("diverging", 0)))
            warn_unless_converged(group, self._relevance(group), divergences, method)
        attrs = {
            "inference_library": "sslzoo",
            "inference_library_version": __version__,
            "model": type(self).__name__,
            "family": self._family(),
            "layout": fingerprint(self._layout()),
            "method": method,
            "approximate": int(approximate),
            "lambda0": rate,
            "lambda1": lambda1,
            "warmup": warmup,
            "thin": thin,
            "seed": seed,
        }
        return bundle(groups, attrs)

    def plot_path(self, ax: Any = None) -> Any:
        """Plot the estimates against the spike rate, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        """
        from sslzoo.report.plots import plot_path

        check_is_fitted(self)
        return plot_path(self.path_.lambda0, *self._path(), ax)

    def plot_inclusion(self, posterior: Any, ax: Any = None, *, top: int = 20) -> Any:
        """Plot the largest posterior inclusion probabilities, and return the axes.

        Parameters
        ----------
        posterior : result of `sample`
            The draws.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        top : int, default=20
            How many to show.
        """
        from sslzoo.report.plots import plot_inclusion

        bars = self._inclusion_bars(self._draws_of(posterior))
        return plot_inclusion(*bars, options.count(top, "top"), ax)


def disperse(value: Floats | float, rng: Generator, sd: float = 1.0) -> Floats:
    """A positive quantity times a log-normal factor."""
    return np.asarray(value * np.exp(sd * rng.standard_normal(np.shape(value))))
