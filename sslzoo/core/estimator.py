"""The base of every estimator: reading tables, sampling, saving, and the two plots of any fit."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import partial, wraps
from typing import ClassVar, Concatenate, Generic, Literal, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np
from numpy.random import Generator
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.callers import users_level
from sslzoo.core.docstrings import DRAWS, METHODS, documented
from sslzoo.core.inclusion import Inclusion
from sslzoo.core.sampling.chains import Schedule
from sslzoo.core.sampling.posterior import Posterior, Settings
from sslzoo.core.sklearn_selectors import warn_of_lost_categories
from sslzoo.hints import (
    Axes,
    ColumnsLike,
    DataFrame,
    Dataset,
    FilePath,
    LabelArray,
    Names,
    Result,
    ResultLike,
    Seed,
    TableLike,
    VectorLike,
)
from sslzoo.inputs.gaps import models_gaps
from sslzoo.inputs.ordinal import ordinal_columns
from sslzoo.inputs.schema import Coding, Schema, Training, read_training
from sslzoo.inputs.surprises import warn_of_categories
from sslzoo.inputs.tables import Table
from sslzoo.interrupts import relayed, uninterrupted
from sslzoo.memory import require_memory
from sslzoo.numerics import interpreted
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.progress import shown_if, waiting
from sslzoo.storage.archive import write_fit
from sslzoo.storage.fits import FitRecord, to_record

# By default a NUTS draw takes as many transitions as the table has cells fit into this number.
_CHEAP_CELLS = 50_000


class FitState(Protocol):
    """All that a fit keeps besides its public results. It is frozen."""

    @property
    def schema(self) -> Schema: ...


class Path(NamedTuple):
    """What `plot_path` draws."""

    rates: Floats
    estimates: Floats  # (rates, names)
    names: Names
    label: str


def _likelihood_unit(given: object) -> Literal["row", "cell"] | None:
    """The argument `log_likelihood`, as what has a term of its own."""
    if isinstance(given, bool | np.bool_):
        return "row" if given else None
    if not isinstance(given, str) or given != "cell":
        raise ValueError(f'log_likelihood must be True or False, or "cell"; got {given!r}.')
    return "cell"


_S = TypeVar("_S", bound=FitState, covariant=True)
_Fit = TypeVar("_Fit", bound=BaseEstimator)
_P = ParamSpec("_P")


def _forget(fit: BaseEstimator) -> None:
    for name in [name for name in vars(fit) if name.endswith("_") or name == "_state"]:
        delattr(fit, name)


def all_or_nothing(
    fit: Callable[Concatenate[_Fit, _P], _Fit],
) -> Callable[Concatenate[_Fit, _P], _Fit]:
    """Make a `fit` leave its estimator unfitted if an error or Ctrl-C stops it part-way."""

    @wraps(fit)
    def whole(self: _Fit, /, *arguments: _P.args, **keywords: _P.kwargs) -> _Fit:
        try:
            return fit(self, *arguments, **keywords)
        except Warning:  # the user made it an error, and may want to see the fit that it is about
            raise
        except BaseException:
            uninterrupted(_forget, self)
            raise

    return relayed(whole)


class SSLEstimator(BaseEstimator, ABC, Generic[_S]):
    """A model's `fit` calls `_begin_fit`, sets its results, and gives `_end_fit` its state.

    It is marked `all_or_nothing`.
    """

    _record: ClassVar[FitRecord]
    _copies: ClassVar[float] = 4.5  # of its encoded table, at the measured peak of a fit
    _graded: ClassVar[bool] = False  # whether its categories are ordered, with no room for more
    _state: _S
    missing: str | None
    random_state: Seed
    n_jobs: int | None

    @abstractmethod
    def _posterior(self, lambda0: float | None = None) -> Posterior:
        """The posterior at a spike rate: by default that of the ladder's top."""

    @abstractmethod
    def _path(self) -> Path:
        """The estimates by rung."""

    @abstractmethod
    def _inclusion(self, group: Dataset) -> Inclusion:
        """The inclusion probabilities in a posterior group."""

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = str(self.missing) != "error"
        return tags

    def _check_missing(self) -> None:
        """Refuse a value of that option which this model does not have."""
        models_gaps(self.missing)

    def _takes_gaps(self) -> bool:
        """Whether new rows may have them."""
        return bool(self.__sklearn_tags__().input_tags.allow_nan)

    def _begin_fit(
        self,
        X: TableLike,
        sample_weight: VectorLike | None = None,
        coding: Coding = "contrasts",
        categorical: ColumnsLike = None,
        labelled: Sequence[int] = (),
        answered: Bools | None = None,
    ) -> Training:
        """Forget any earlier fit, and read the rows."""
        _forget(self)
        self._check_missing()
        tags = self.__sklearn_tags__().input_tags
        training = read_training(
            X, coding, categorical, tags.allow_nan, tags.sparse, sample_weight, self._copies,
            labelled, answered,
        )  # fmt: skip
        if training.schema.labels is None and not training.schema.levels and coding != "none":
            warn_of_lost_categories(self)
        self.n_features_in_ = training.schema.p
        labels = training.schema.labels
        if labels is not None and all(isinstance(label, str) for label in labels):
            self.feature_names_in_ = np.array(labels, dtype=object)
        return training

    def _begin_table(
        self, Y: TableLike, ordinal: bool | ColumnsLike = False
    ) -> tuple[Training, list[int]]:
        """`_begin_fit` for a table whose columns are all modelled; and the ordinal ones."""
        columns, coded = ordinal_columns(ordinal, Y)
        training = self._begin_fit(Y, coding="none", categorical=coded)
        warn_of_categories(Y, training.table, columns)
        return training, columns

    def _end_fit(self, state: _S, converged: bool, problem: str | None) -> None:  # type: ignore[misc]
        """Keep the state, and warn of any problem."""
        self._state = state
        self.converged_ = bool(converged)
        if problem:
            warnings.warn(problem, ConvergenceWarning, stacklevel=users_level())

    @property
    def encoded_names_(self) -> LabelArray:
        """The names of the columns that results refer to, with ``name[level]`` for a category's."""
        check_is_fitted(self)
        return np.fromiter(self._state.schema.encoded_names, dtype=object)

    def _read_new(self, X: TableLike) -> Table:
        """New rows, encoded, with their columns in the order of the fit."""
        check_is_fitted(self)
        gaps = self._takes_gaps()
        sparse = self.__sklearn_tags__().input_tags.sparse and not gaps
        return self._state.schema.read_new(X, type(self).__name__, gaps, sparse, self._graded)

    def _draws_of(self, posterior: ResultLike) -> Dataset:
        """The posterior group of a result, checked against this fit."""
        from sslzoo.core.sampling.to_arviz import draws_of

        check_is_fitted(self)
        return draws_of(posterior, self._posterior().labels())

    def _predictive_draws(self, posterior: ResultLike, rows: int, width: int = 1) -> Dataset:
        """`_draws_of`, if there is room to draw this many new rows under each."""
        group = self._draws_of(posterior)
        draws = group.sizes["chain"] * group.sizes["draw"]
        require_memory(
            3.0 * draws * rows * width,  # the means, the noise and the result
            f"Drawing {rows:,} new rows under each of {draws:,} draws",
            "Ask for fewer rows at a time, or pass posterior.isel(draw=slice(0, None, 10)).",
        )
        return group

    def _posterior_at(self, lambda0: float | None) -> Posterior:
        """`_posterior`, for a rate that the user gave."""
        usual = self._posterior()
        if lambda0 is None:
            return usual
        # A learned slab gives way to any spike, even to a scale that was mistaken for a rate.
        least = min(usual.rates()[1], 1.0)
        posterior = self._posterior(options.positive(lambda0, "lambda0"))
        options.spike_rate(lambda0, max(posterior.rates()[1], least))
        return posterior

    def _seed(self, random_state: Seed) -> int:
        return options.seed_of(self.random_state if random_state is None else random_state)

    def _rng(self, random_state: Seed = None) -> Generator:
        return np.random.default_rng(self._seed(random_state))

    @relayed
    @documented(DRAWS)
    def sample(
        self,
        method: str = "gibbs",
        *,
        draws: int = 1000,
        warmup: int | None = None,
        chains: int = 4,
        thin: int | None = None,
        lambda0: float | None = None,
        log_likelihood: bool | Literal["cell"] = False,
        predictive: bool = False,
        keep: ColumnsLike = None,
        target_accept: float = 0.9,
        random_state: Seed = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Result:
        """Draw from the posterior, to learn how sure the fit's selections and estimates are.

        Pass the result to `summary`, `select`, the plots and predictions, or to ArviZ. One chain
        starts at the mode and the others far from it. A run that has not converged gives a
        ``ConvergenceWarning``. Ctrl-C stops the chains and returns the draws made so far, if there
        are any, with a warning.

        Parameters
        ----------
        method : {"gibbs", "hmc", "nuts", "bootstrap"}, default="gibbs"
            The first three target the exact posterior, and Gibbs is much the fastest. Use the other
            two as independent checks: "hmc", which is `SpikeSlabHMC`, at any size for regressions
            other than `SSLSlope`, and "nuts" on small problems. "bootstrap", for `SSLRegressor`
            only, is approximate: it refits the mode under random weights, and pools those
            independent draws into one chain, with no diagnostics.
        draws : int, default=1000
            The draws kept from each chain. Raise it if a warning says that the effective sample
            size (ESS) is low.
        warmup : int, optional
            The iterations discarded first: by default 500 for Gibbs and HMC, and 1000 for NUTS.
            Raise it if a warning says that R-hat is well above 1.
        chains : int, default=4
            The number of chains. It seldom needs changing, and R-hat needs at least two.
        thin : int, optional
            The iterations for each draw that is kept. Raise it to run longer in the same memory.
            By default Gibbs takes as many, up to 12, as its warm-up shows that it needs, and 1
            after a warm-up of under 200. NUTS takes up to 10 on small tables, where they are cheap.
            Otherwise it is 1.
        lambda0 : float, optional
            The spike's rate. By default it is `lambda0_` or, after tuning, the largest rate that
            `fit` tried. Try a smaller one, which widens the spike, if the chains stay in different
            modes. `SSLSlope` takes none.
        log_likelihood : bool or "cell", default=False
            Set it to compare models with ``arviz.loo``, or for ArviZ's check of prior sensitivity.
            It adds the log likelihood of each row, and the log densities of the hyperpriors. Where
            the response is a table, ``arviz.loo_pit`` needs "cell": a term for each cell, given
            the rest of its row.
        predictive : bool, default=False
            Set it for posterior predictive checks. It adds a replicate of the response for each
            draw.
        keep : list of names or positions, or "all", optional
            For `SSLRegressor` with very many columns: those, besides the selected ones, whose draws
            are kept. The others get only running means, which saves memory. By default all are kept
            up to 25 million draws of coefficients, and beyond that the 2000 likeliest to matter,
            with a warning. "all" also keeps the draws of random effects that have over 2000 levels,
            in any model.
        target_accept : float, default=0.9
            The acceptance rate that HMC and NUTS tune their steps to. Raise it if a warning says
            that transitions diverged.
        {random_state}
        n_jobs : int, optional
            How many chains run at once: by default the estimator's `n_jobs`, or else one for each
            core. Lower it on a shared machine. The draws do not depend on it.
        progress : bool, default=True
            Show a progress bar, and say what any other long wait is for. Turn it off in scripts.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses, in the units of the data. In its ``posterior``
            group, ``inclusion`` is the probability that each effect is real, given each draw.

        Examples
        --------
        >>> import numpy as np, sslzoo
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((50, 4))
        >>> fit = sslzoo.SSLRegressor().fit(X, 3 * X[:, 1] + rng.standard_normal(50))
        >>> result = fit.sample(random_state=0, progress=False)
        >>> result.posterior["beta"].shape  # chains, draws, columns
        (4, 1000, 4)
        """
        check_is_fitted(self)
        posterior = self._posterior_at(lambda0)
        options.choice(method, "method", posterior.methods)
        choose_thin = thin is None and method == "gibbs"
        if thin is None:
            cheap = min(max(_CHEAP_CELLS // self._state.schema.cells, 1), 10)
            thin = cheap if method == "nuts" else 1
        schedule = Schedule(
            posterior.methods[method] if warmup is None else options.count(warmup, "warmup", 0),
            options.count(draws, "draws"),
            options.count(thin, "thin"),
        )
        settings = Settings(
            method,
            schedule,
            options.count(chains, "chains"),
            _likelihood_unit(log_likelihood),
            options.flag(predictive, "predictive"),
            keep,
            options.positive(target_accept, "target_accept", below=1),
            self._seed(random_state),
            self.n_jobs if n_jobs is None else n_jobs,
            progress,
            choose_thin,
        )
        with shown_if(progress), interpreted.permitted(False):
            with waiting("loading ArviZ"):
                from sslzoo.core.sampling.run import sample_posterior
            return sample_posterior(posterior, settings, type(self).__name__)

    @relayed
    @documented(DRAWS)
    def sample_prior(
        self, posterior: ResultLike | None = None, *, draws: int = 1000, random_state: Seed = None
    ) -> Result:
        """Draw parameters from this fit's prior, and from each draw a response for the fit's rows.

        Use it to see what the prior expects. A flat prior has no draws, so intercepts, unpenalised
        coefficients and a treatment's effect stay at the mode. It is the intercept at the mean of X
        that stays.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Give it for plots that compare the prior with the posterior. Its spike rate is then
            used, and its groups are returned too.
        draws : int, default=1000
            The number of draws; raise it for smoother plots. They form one chain, and are
            independent, except for a graph's, which come from a Gibbs sampler.
        {random_state}

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With the groups ``prior``, ``prior_predictive`` and ``observed_data``.

        Examples
        --------
        >>> import sslzoo
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sslzoo.SSLRegressor().fit(*load_diabetes(return_X_y=True))
        >>> fit.sample_prior(draws=20, random_state=0).prior_predictive["y"].shape
        (1, 20, 442)
        """
        from sslzoo.core.sampling.run import sample_prior

        check_is_fitted(self)
        own = self._posterior()
        if posterior is not None:
            lambda0 = self._draws_of(posterior).attrs.get("lambda0", own.rates()[0])
            own = own if lambda0 == own.rates()[0] else self._posterior_at(lambda0)
        count = options.count(draws, "draws")
        return sample_prior(own, count, self._seed(random_state), type(self).__name__, posterior)

    @documented(DRAWS)
    def select(self, posterior: ResultLike, fdr: float = 0.1) -> list[Hashable]:
        """The longest list whose expected share of false selections is at most `fdr`.

        The entries are columns, groups, edges or loadings: whatever the model selects. One is false
        if its effect is negligible, that is, in the spike. So the share is the list's mean of
        1 − inclusion probability. Unpenalised columns are never listed.

        Parameters
        ----------
        {posterior} {fdr}

        Returns
        -------
        list
            Names, likeliest first. An edge or an entry of a matrix is a tuple, as in the index of
            `summary`.

        Examples
        --------
        >>> import numpy as np, sslzoo
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((50, 4))
        >>> fit = sslzoo.SSLRegressor().fit(X, 3 * X[:, 1] + rng.standard_normal(50))
        >>> fit.select(fit.sample(random_state=0, progress=False), fdr=0.05)
        ['x1']
        """
        return self._inclusion(self._draws_of(posterior)).within(fdr)

    def save(self, path: FilePath, *, data: bool = True) -> None:
        """Write the fit to a file that `sslzoo.load` opens, in this release or a later one.

        Parameters
        ----------
        path : str or path-like
            The file. An old one keeps its permissions, and is replaced only once the new is whole.
            A pipe or a device is refused.
        data : bool, default=True
            Keep the training rows in the file. Turn it off for a smaller file, or to pass the fit
            on without them. The loaded fit then predicts, but cannot sample.

        Examples
        --------
        >>> import tempfile, sslzoo
        >>> from sklearn.datasets import load_diabetes
        >>> fit = sslzoo.SSLRegressor().fit(*load_diabetes(return_X_y=True))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.sslzoo", data=False)
        ...     sslzoo.load(f"{folder}/fit.sslzoo").coef_.shape
        (10,)
        """
        check_is_fitted(self)
        write_fit(self, path, partial(to_record, data=options.flag(data, "data")))

    @documented(METHODS)
    def plot_path(self, ax: Axes | None = None) -> Axes:
        """Plot the estimates against the spike's rate, like a LASSO path, and return the axes.

        Estimates that level off as the rate rises do not depend on its exact value. They can jump
        at the last rate, where `fit` searches more widely.

        Parameters
        ----------
        {ax}
        """
        from sslzoo.report.plots import plot_path

        check_is_fitted(self)
        return plot_path(*self._path(), ax)

    @documented(DRAWS)
    def plot_inclusion(
        self,
        posterior: ResultLike,
        ax: Axes | None = None,
        *,
        top: int = 20,
        sets: DataFrame | None = None,
    ) -> Axes:
        """Plot the largest posterior probabilities that an effect is real, and return the axes.

        Parameters
        ----------
        {posterior} {ax}
        top : int, default=20
            How many bars to show. Raise it if the last is still high.
        sets : result of `credible_sets`, optional
            Give it when columns are correlated, to gather and colour the bars by set. Every set's
            likeliest member is then shown.
        """
        from sslzoo.report.inclusion_plots import plot_inclusion, plot_sets

        probability, selected, keys, names, _ = self._inclusion(self._draws_of(posterior))
        top = options.count(top, "top")
        if sets is None:
            return plot_inclusion(probability, selected, names, top, ax)
        return plot_sets(probability, keys, names, sets, top, ax)


def unconverged(converged: bool, max_iter: int) -> str | None:
    """The usual problem for `_end_fit`, if there is one."""
    message = f"The mode did not converge within max_iter={max_iter} steps. Raise max_iter."
    return None if converged else message
