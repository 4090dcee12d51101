"""What the single and the joint graphical models share: the mode, its tuning, and sampling."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from sklearn.model_selection import check_cv
from sklearn.utils import Bunch

from sslzoo import options
from sslzoo.core.chains import Chain, Draws, Variable
from sslzoo.core.ladder import Ladder, climb
from sslzoo.estimators.network import NetworkEstimator, first_theta
from sslzoo.estimators.tuning import Tuned, extended_bic
from sslzoo.graphs.gaussian_rows import gaussian_noise, partial_correlations, row_log_density
from sslzoo.graphs.gibbs import GraphGibbs, strong_edges
from sslzoo.graphs.mode import GraphClimber, GraphRung, log_likelihood
from sslzoo.graphs.prior import EdgePrior
from sslzoo.graphs.scaling import ClassRows, standardize_classes
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats, Ints


def _log_density(values: Floats, codes: Ints, mean: Floats, omega: Floats) -> Floats:
    """Of each row, under means (..., G, p) and precision matrices (..., G, p, p)."""
    out = np.empty((*omega.shape[:-3], len(values)))
    for g in np.unique(codes):
        residuals = values[codes == g] - mean[..., g, None, :]
        out[..., codes == g] = row_log_density(residuals, omega[..., g, :, :])
    return out


def _new_rows(codes: Ints, mean: Floats, omega: Floats, rng: Generator) -> Floats:
    out = mean[..., codes, :]
    for g in np.unique(codes):
        out[..., codes == g, :] += gaussian_noise(rng, omega[..., g, :, :], np.sum(codes == g))
    return out


@dataclass(kw_only=True, repr=False, eq=False)
class GraphEstimator(Tuned, NetworkEstimator):
    """The options are documented in `SSLGraphical`."""

    lambda0: Any = None
    lambda1: float = 1.0
    theta: float | None = None
    a: float | None = None
    b: float | None = None
    diagonal_rate: float = 0.1
    standardize: bool = True
    fit_intercept: bool = True
    tune: str = "last"
    cv: Any = 5
    max_iter: int = 1000
    tol: float = 1e-6
    random_state: Any = None
    n_jobs: int | None = None

    def _make_prior(self, p: int) -> EdgePrior:
        rate = options.positive(self.lambda1, "lambda1")
        a = 1.0 if self.a is None else options.positive(self.a, "a")
        b = float(p) if self.b is None else options.positive(self.b, "b")
        diagonal = self.diagonal_rate and options.positive(self.diagonal_rate, "diagonal_rate")
        return EdgePrior(rate, rate, float(diagonal), a, b, self.theta is None)

    def _climb(self, table: Table, codes: Ints, ladder: Ladder) -> tuple[ClassRows, list[Any]]:
        centre = options.flag(self.fit_intercept, "fit_intercept")
        rescale = options.flag(self.standardize, "standardize")
        data = standardize_classes(table, codes, self._classes, centre, rescale)
        theta = [first_theta(self.theta, "theta", self.n_features_in_), 0.5][: len(data.center)]
        climber = GraphClimber(
            data.problem(), self._edge_prior, np.array(theta), options.positive(self.tol, "tol"),
            options.count(self.max_iter, "max_iter"),
        )  # fmt: skip
        return data, climb(climber, ladder)

    def _fit(self, table: Table, codes: Ints) -> None:
        self._edge_prior = prior = self._make_prior(self.n_features_in_)
        tune = options.choice(self.tune, "tune", ("last", "cv", "bic"))
        self._data, rungs = self._climb(table, codes, options.ladder(self.lambda0, prior.lambda1))
        self._graph = chosen = rungs[-1]
        self._node_scale = self._data.scale
        rates = np.array([rung.lambda0 for rung in rungs])
        if tune != "last":
            sizes = np.array([np.count_nonzero(np.triu(rung.omega, 1)) for rung in rungs])
            about = Bunch(lambda0=rates, lambda1=0 * rates + prior.lambda1, n_selected=sizes)
            if tune == "cv":
                splitter = check_cv(self.cv, codes, classifier=self._classes is not None)
                loss = partial(self._fold_loss, table, codes, rates.tolist())
                splits, name = splitter.split(table.values, codes), "held-out −log likelihood"
                chosen = rungs[self._tune_by_cv(about, name, loss, splits, np.ones(codes.size))]
            else:
                chosen = rungs[self._tune_by_bic(about, self._bic(rungs, sizes))]
        self._publish(chosen, rungs)

    def _fold_loss(
        self, table: Table, codes: Ints, rates: list[float], train: Ints, test: Ints
    ) -> Floats:
        data, rungs = self._climb(table._replace(values=table.values[train]), codes[train], rates)
        omegas = np.array([rung.omega for rung in rungs]) / np.outer(data.scale, data.scale)
        return -_log_density(table.values[test], codes[test], data.center, omegas).sum(axis=1)

    def _bic(self, rungs: Sequence[GraphRung], sizes: Ints) -> Floats:
        problem, p = self._data.problem(), self.n_features_in_
        deviance = np.array([-2.0 * log_likelihood(problem, rung.omega) for rung in rungs])
        pairs = problem.n.size * math.comb(p, 2)
        return extended_bic(deviance, sizes, sizes, problem.n.sum(), pairs, p)

    def _publish(self, chosen: GraphRung, rungs: Sequence[GraphRung]) -> None:
        self.support_ = self._publish_graph(chosen)
        self.intercept_ = self._data.center[0] if self._classes is None else self._data.center
        self.theta_ = float(chosen.theta[0])
        self.lambda0_, self.lambda1_ = chosen.lambda0, self._edge_prior.lambda1
        self.log_posterior_ = chosen.log_posterior
        self.n_iter_ = sum(rung.n_iter for rung in rungs)
        self.path_ = Bunch(
            lambda0=np.array([rung.lambda0 for rung in rungs]),
            precision=np.array([self._public(self._unscaled(rung.omega)) for rung in rungs]),
            theta=np.array([rung.theta[0] for rung in rungs]),
            log_posterior=np.array([rung.log_posterior for rung in rungs]),
        )
        self._end_fit(chosen.converged, self.max_iter)

    def _rates(self) -> tuple[float, float]:
        return self._graph.lambda0, self._edge_prior.lambda1

    def _start(self, rng: Generator | None) -> Draws:
        return self._graph_start(rng) | {"intercept": np.zeros(self.intercept_.shape)}

    def _gibbs(self, lambda0: float, warmup: int) -> Callable[[Draws, Generator], Chain]:
        problem, edges = self._data.problem(), strong_edges(self._graph.omega)
        prior = self._edge_prior.at(lambda0)
        return lambda start, rng: GraphGibbs(
            problem, prior, edges, start["precision"], self._edge_weights(start), rng
        )

    def _arguments(self, lambda0: float) -> dict[str, Any]:
        prior = self._edge_prior
        return {
            "Y": self._data.rows,
            "lambda0": np.float64(lambda0),
            "lambda1": np.float64(prior.lambda1),
            "theta": None if prior.learn_theta else self._graph.theta[0],
            "a": np.float64(prior.a),
            "b": np.float64(prior.b),
            "diagonal_rate": np.float64(prior.diagonal),
            "fit_intercept": self._data.centred,
            "flat_scale": np.inf,
        }

    def _parameters(self, draws: Draws) -> tuple[Floats, Floats]:
        """The means and precision matrices, in the user's units and with a class axis."""
        omega = self._by_class(self._unscaled(draws["precision"]))
        shift = np.reshape(draws.get("intercept", np.zeros(omega.shape[:-1])), omega.shape[:-1])
        return self._data.center + self._node_scale * shift, omega

    def _variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        variables = self._graph_variables(draws, lambda0)
        if self._data.centred:
            dims, omega = variables["precision"]
            mean = self._parameters(draws)[0].reshape(omega.shape[:-1])
            variables["intercept"] = Variable(dims[:-1], mean)
        return variables

    def _training(self) -> Floats:
        return self._data.center[self._data.codes] + self._data.rows * self._data.scale

    def _observed(self) -> dict[str, Variable]:
        return {"y": Variable(("observation", "feature"), self._training())}

    def _log_likelihood(self, draws: Draws) -> dict[str, Variable]:
        density = _log_density(self._training(), self._data.codes, *self._parameters(draws))
        return {"y": Variable(("observation",), density)}

    def _replicate(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        rows = _new_rows(self._data.codes, *self._parameters(draws), rng)
        return {"y": Variable(("observation", "feature"), rows)}

    def _score_samples(self, table: Table, codes: Ints) -> Floats:
        return _log_density(table.values, codes, self._data.center, self._by_class(self.precision_))

    def _predictive(self, posterior: Any, codes: Ints, random_state: Any) -> Any:
        from sslzoo.core.handover import dataset

        group = self._draws_of(posterior)
        omega = self._by_class(group["precision"].values)
        mean = np.reshape(group.get("intercept", np.zeros(omega.shape[:-1])).data, omega.shape[:-1])
        rows = _new_rows(codes, mean, omega, np.random.default_rng(self._seed(random_state)))
        return dataset({"y": Variable(("observation", "feature"), rows)}, self._coordinates())["y"]

    def summary(self, posterior: Any = None) -> Any:
        """A DataFrame with one row for each pair of columns, whether or not it is an edge.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Adds ``inclusion``, and the ``mean``, ``sd``, 95% interval ``lower`` to ``upper``,
            ``r_hat`` and ``ess_bulk`` of the pair's entry in the precision matrix.

        Returns
        -------
        pandas.DataFrame
            ``precision``, ``partial_correlation`` and ``selected`` describe the mode.
        """
        from sslzoo.graphs.tables import pair_table

        mode, draws = self._graphs(None), None if posterior is None else self._graphs(posterior)
        return pair_table(self._names, self._classes, mode.precision, draws)

    def _pair_names(self, chosen: Bools) -> list[Hashable]:
        names, classes = self._names, self._classes
        return [
            f"{names[i]} – {names[j]}" + ("" if classes is None else f" ({classes[g]})")
            for g, i, j in np.argwhere(chosen)
        ]

    def _path(self) -> tuple[Floats, list[Hashable], str]:
        values = partial_correlations(self._by_class(self.path_.precision))
        ever = np.triu(values.any(axis=0), 1)
        return values[:, ever], self._pair_names(ever), "partial correlation"

    def _inclusion_bars(self, group: Any) -> tuple[Floats, Bools, Sequence[Hashable]]:
        inclusion, support = self._graphs(group).inclusion, self._by_class(self.support_)
        pairs = np.triu(np.ones(support.shape, dtype=bool), 1)
        return inclusion[pairs], support[pairs], self._pair_names(pairs)
