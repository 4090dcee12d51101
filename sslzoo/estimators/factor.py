"""Sparse factor analysis with spike-and-slab LASSO loadings."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sslzoo import options
from sslzoo.core.chains import Chain, Draws, Variable
from sslzoo.core.ladder import climb
from sslzoo.estimators.base import disperse
from sslzoo.estimators.latent import LatentEstimator, leading_signs
from sslzoo.inputs.names import column_order
from sslzoo.inputs.tables import labels_of, read_table
from sslzoo.latent.alignment import align
from sslzoo.latent.factor.em import FactorEM
from sslzoo.latent.factor.gibbs import FactorGibbs, FactorPrior
from sslzoo.latent.factor.mode import FactorClimber
from sslzoo.latent.low_rank import low_rank_log_density, low_rank_rows, score_posterior
from sslzoo.latent.prior import slab_chances
from sslzoo.numerics.compiled import Floats


@dataclass(kw_only=True, repr=False, eq=False)
class SSLFactor(ClassNamePrefixFeaturesOutMixin, TransformerMixin, LatentEstimator):
    """Factor analysis that finds the number of factors, and which columns load on each.

    After standardising the columns::

        y_i  ~ Normal(intercept + Bᵀ f_i, diag(σ²)),   f_i ~ Normal(0, I)
        β_kj ~ θ_k Laplace(rate λ1) + (1 − θ_k) Laplace(rate λ0)
        θ_k  = ν_1 ⋯ ν_k,   ν_l ~ Beta(α, 1),   σ_j² ~ InverseGamma(1, 0.1)

    `sample` keeps the number of factors that the mode found, and aligns each draw to the mode.

    Parameters
    ----------
    max_components : int, default=20
        The most factors. A fit that reaches it warns.
    lambda0 : float or increasing sequence, optional
        The spike rate to climb to, or the whole ladder. By default it ends where the spike is
        narrow for the least noisy column.
    lambda1 : float, optional
        The slab rate. A fixed rate shrinks a factor that has more loadings than there are rows.
        So by default the loadings are selected at the rate 1 and then estimated under the wider
        slab `lambda1_`, and the posterior learns a rate for each factor.
    theta : float, optional
        A fixed mixing weight for all factors, in place of the Indian buffet process.
    alpha : float, default=1
        The intensity of that process.
    solver : {"px-em", "em"}, default="px-em"
        EM with the parameter expansion that rotates towards sparsity, or without it.
    standardize : bool, default=True
        Scale each column to unit variance before the rates apply.
    fit_intercept : bool, default=True
        Fit the means, with flat priors. Otherwise they are zero.
    max_iter : int, default=1000
        The most extrapolated EM steps for the last ascent.
    tol : float, default=1e-5
        Convergence is a step that moves nothing by this many standard errors.
    random_state, n_jobs
        For `sample`. The mode is deterministic.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The loadings in the units of the data. The factor with the most comes first.
    support_ : ndarray of bool
        Their nonzeros.
    n_components_ : int
        The number of factors. Each has at least two loadings.
    noise_variance_, intercept_ : ndarray of shape (n_features,)
        σ², and the means.
    theta_ : ndarray of shape (n_components,)
        The mixing weights.
    path_ : sklearn.utils.Bunch
        ``lambda0``, ``n_components``, ``log_posterior`` and ``components`` by rung. The last holds
        the factors that match the final ones.
    lambda0_, lambda1_, log_posterior_, n_iter_, converged_
        As in `SSLRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> Y = rng.standard_normal((300, 2)) @ np.eye(2).repeat([4, 3], axis=1)
    >>> SSLFactor().fit(Y + rng.standard_normal(Y.shape)).components_.round().astype(int)
    array([[1, 1, 1, 1, 0, 0, 0],
           [0, 0, 0, 0, 1, 1, 1]])
    """

    _kind: ClassVar[str] = "factor"

    max_components: int = 20
    lambda0: Any = None
    lambda1: float | None = None
    theta: float | None = None
    alpha: float = 1.0
    solver: str = "px-em"
    standardize: bool = True
    fit_intercept: bool = True
    max_iter: int = 1000
    tol: float = 1e-5
    random_state: Any = None
    n_jobs: int | None = None

    def fit(self, Y: Any, y: None = None) -> Self:
        """Find the posterior mode.

        Parameters
        ----------
        Y : DataFrame or array of shape (n_samples, n_features)
            The variables.
        y : None
            Ignored, as in scikit-learn.
        """
        settings, problem = self._load(Y, robust=False), self._data.problem
        slab = None if self.lambda1 is None else options.positive(self.lambda1, "lambda1")
        theta = None if self.theta is None else options.positive(self.theta, "theta", below=1)
        rotate = options.choice(self.solver, "solver", ("px-em", "em")) == "px-em"
        em = FactorEM(problem, options.positive(self.alpha, "alpha"), theta, rotate)
        # A slab shrinks a factor by a share of about λ1 Σ|β| / 2n, which this keeps under 2%.
        climber = FactorClimber(em, slab or 1.0, slab or min(1.0, em.n / (30 * em.p)), *settings)
        rungs = climb(climber, options.ladder(self.lambda0, slab or 1.0))
        self._mode = mode = rungs[-1]
        self._prior = FactorPrior(mode.lambda0, slab, theta, em.alpha)
        self.intercept_, self.log_posterior_ = self._data.center, mode.log_posterior
        loadings = (mode.loadings * leading_signs(mode.loadings)).T + 0.0
        self._publish(mode, rungs, loadings, [rung.loadings.T for rung in rungs])
        self.path_.log_posterior = np.array([rung.log_posterior for rung in rungs])
        return self

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _standardized(self, Y: Any) -> Floats:
        return (self._read_new(Y).values - self._data.center) / self._data.scale

    def transform(self, X: Any) -> Floats:
        """The posterior mean of each row's scores, given the mode."""
        return score_posterior(self._standardized(X), self._loadings.T, self._mode.noise)[0]

    def inverse_transform(self, X: Any) -> Floats:
        """The rows that these scores predict."""
        check_is_fitted(self)
        scores = read_table(X).values if np.size(X) else np.asarray(X, dtype=float)
        labels, own = labels_of(X, "X"), list(self.get_feature_names_out())
        if set(labels or ()) == set(own) and (order := column_order(labels, own)):
            scores = scores[:, order]
        if scores.shape[1:] != (self.n_components_,):
            raise ValueError(
                f"X has the shape {scores.shape}, but the fit has {self.n_components_} factor(s)."
            )
        return self.intercept_ + scores @ self.components_

    def score_samples(self, Y: Any) -> Floats:
        """The log likelihood of each row of Y at the mode."""
        density = low_rank_log_density(self._standardized(Y), self._loadings.T, self._mode.noise)
        return density - np.log(self._data.scale).sum()

    def score(self, Y: Any, y: None = None) -> float:
        """The mean log likelihood of the rows of Y at the mode."""
        return float(self.score_samples(Y).mean())

    def sample_predictive(
        self, posterior: Any, n_samples: int = 1, *, random_state: Any = None
    ) -> Any:
        """Draw new rows under each posterior draw.

        Returns
        -------
        xarray.DataArray
            With dimensions (chain, draw, observation, feature).
        """
        group, rng = self._draws_of(posterior), np.random.default_rng(self._seed(random_state))
        loadings, noise = group["loadings"].values.swapaxes(2, 3), group["noise_variance"].values
        rows = low_rank_rows(rng, loadings, noise, options.count(n_samples, "n_samples"))
        return self._new_table(group, rows)

    def _rates(self) -> tuple[float, float]:
        return self._prior.lambda0, self._prior.lambda1 or math.nan

    def _start(self, rng: Generator | None) -> Draws:
        theta, start = self.theta_, self._shared_start(self._loadings, self._mode.noise, rng)
        if rng is not None:
            start["loadings"] *= disperse(np.ones((theta.size, 1)), rng, 0.3)
        return start | {
            "sticks": theta / np.append(1.0, theta[:-1]),
            "slab_rate": self.support_.sum(axis=1) / np.abs(start["loadings"]).sum(axis=1),
            "intercept": np.zeros(self.n_features_in_),
        }

    def _gibbs(self, lambda0: float, warmup: int) -> Callable[[Draws, Generator], Chain]:
        return partial(FactorGibbs, self._data.problem, self._prior._replace(lambda0=lambda0))

    def _model(self, lambda0: float) -> tuple[Callable[..., None], dict[str, Any]]:
        from sslzoo.models import factor

        given = {key: x and np.float64(x) for key, x in self._prior._asdict().items()}
        return factor, given | self._shared_arguments(lambda0)

    def _variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        alignment, prior = align([self._loadings], [draws["loadings"]]), self._prior
        loadings, each = alignment.sorted(draws["loadings"]), np.ones(alignment.order.shape)
        loadings *= alignment.signs[..., None]
        theta = prior.theta * each if prior.theta else alignment.sorted(draws["theta"])
        slab = prior.lambda1 * each if prior.lambda1 else alignment.sorted(draws["slab_rate"])
        inclusion = slab_chances(loadings, theta[..., None], lambda0, slab[..., None])
        gram = each[..., None] * np.eye(self.n_components_)
        variables = self._shared_variables(draws, loadings, gram)
        for name, values, fixed in (
            ("theta", theta, prior.theta),
            ("slab_rate", slab, prior.lambda1),
        ):
            if fixed is None:
                variables[name] = Variable(("component",), values)
        return variables | {"inclusion": Variable(("component", "feature"), inclusion)}

    def _log_likelihood(self, draws: Draws) -> dict[str, Variable]:
        rows, noise = self._data.problem.rows, draws["noise_variance"]
        shift, out = draws.get("intercept", 0.0 * noise), np.empty((*noise.shape[:2], len(rows)))
        for at in np.ndindex(noise.shape[:2]):
            out[at] = low_rank_log_density(rows - shift[at], draws["loadings"][at].T, noise[at])
        return {"y": Variable(("observation",), out - np.log(self._data.scale).sum())}

    def _replicate(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        loadings, n = draws["loadings"].swapaxes(2, 3), len(self._data.problem.rows)
        rows = low_rank_rows(rng, loadings, draws["noise_variance"], n) * self._data.scale
        return {"y": Variable(("observation", "feature"), rows + self._means(draws)[:, :, None])}
