"""What regressions share once they have a mode: sampling, predictions, tables and plots."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit
from sklearn.utils.validation import check_is_fitted

from sslzoo.core.chains import Chain, Draws, Variable
from sslzoo.core.prior import slab_probabilities
from sslzoo.estimators.fitting import RegressionMode
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Bools, Floats

# Predictions are averaged over the posterior in blocks of rows with about this many cells.
_BLOCK_CELLS = 4_000_000


def scattered(beta: Floats, lambda0: float, rng: Generator) -> Floats:
    """Half of the selection is dropped and the rest rescaled, and strangers take its place."""
    k, p = int(np.count_nonzero(beta)), beta.size
    size = np.abs(beta).sum() / k if k else min(1.0, 10.0 / lambda0)
    beta = beta * rng.integers(2, size=p) * rng.uniform(0, 2, p)
    strangers = rng.choice(p, min(p, k // 2 + 1), replace=False)
    beta[strangers] += size * rng.standard_normal(strangers.size)
    return beta


def flat_draws(draws: Draws) -> Floats:
    """The flat terms, which Gibbs returns as one array and NUTS as the model's own sites."""
    if "flat" in draws:
        return draws["flat"]
    none = draws["beta"][..., :0]
    intercept = draws["intercept"][..., None] if "intercept" in draws else none
    tau = draws["tau"][..., None] if "tau" in draws else none
    return np.concatenate([intercept, draws.get("alpha", none), tau], axis=-1)


class SparseRegression(RegressionMode):
    """A regression on the linear predictor intercept + Xβ, with an `Outcome` for its response."""

    def _rates(self) -> tuple[float, float]:
        return self._rungs[-1].lambda0, self._prior.lambda1

    def _scattered(self, beta: Floats, rng: Generator) -> Floats:
        return scattered(beta, self._rates()[0], rng)

    def _start(self, rng: Generator | None) -> Draws:
        top, first = self._rungs[-1], int(self._design.has_intercept)
        beta, theta, flat = top.beta, top.theta, self._outcome.flat_at(top)
        if rng is not None:
            beta = self._scattered(beta, rng)
            if self._prior.learn_theta:
                theta = expit(logit(theta) + rng.standard_normal(theta.size))
        theta = theta if hasattr(self, "theta_groups_") else theta[0]
        sites = {"beta": beta, "theta": theta, "flat": flat, "alpha": flat[first:]}
        return sites | ({"intercept": flat[0]} if first else {}) | self._outcome.start(top, rng)

    def _gibbs(self, lambda0: float, warmup: int) -> Callable[[Draws, Generator], Chain]:
        return self._outcome.gibbs(self._prior._replace(lambda0=lambda0), self._rungs[-1], warmup)

    def _model(self, lambda0: float) -> tuple[Callable[..., None], dict[str, Any]]:
        from sslzoo import models

        design, prior = self._design.dense("NUTS"), self._prior
        flat = design.flat[int(design.has_intercept) :]
        arguments = self._outcome.arguments() | {
            "X": design.columns.T,
            "lambda0": np.float64(lambda0),
            "lambda1": np.float64(prior.lambda1),
            "theta": None if prior.learn_theta else self._first_theta[0],
            "a": np.float64(prior.a),
            "b": prior.b[0],
            "unpenalized": flat.T if len(flat) else None,
            "flat_scale": np.inf,
            "sample_weight": design.weights,
        }
        if self._model_name in ("linear", "varying"):  # these take σ, not the variance
            variance = arguments.pop("dispersion")
            arguments["sigma"] = variance and np.sqrt(variance)
        if hasattr(self, "theta_groups_"):
            arguments |= {"theta_groups": prior.groups, "b": prior.b}
        return getattr(models, self._model_name), arguments

    def _inclusion(self, beta: Floats, theta: Floats, lambda0: float) -> Floats:
        """The slab probability of every column; an unpenalised one counts as included."""
        probability = slab_probabilities(beta, theta, self._prior._replace(lambda0=lambda0))
        return self._design.scatter(probability, 1.0)

    def _variables(self, draws: Draws, lambda0: float) -> dict[str, Variable]:
        beta, theta = draws["beta"], self._first_theta
        coef, intercept = self._to_user(beta, flat_draws(draws))
        variables = {"beta": Variable(self._axes[:1], coef)}
        if self._design.has_intercept:
            variables["intercept"] = Variable((), intercept)
        variables |= {name: Variable((), x) for name, x in self._outcome.extras(draws).items()}
        if self._prior.learn_theta:
            theta = draws["theta"].reshape(*beta.shape[:2], -1)
            grouped = hasattr(self, "theta_groups_")
            variables["theta"] = (
                Variable(("theta_group",), theta) if grouped else Variable((), theta[..., 0])
            )
        variables["inclusion"] = Variable(self._axes[1:], self._inclusion(beta, theta, lambda0))
        return variables

    def _coordinates(self) -> dict[str, Sequence[Hashable]]:
        return super()._coordinates() | {"theta_group": list(getattr(self, "theta_groups_", []))}

    def _observed(self) -> dict[str, Variable]:
        rows = self._outcome.response
        return {
            name: Variable(("observation",), rows[name]) for name in ("y", "event") if name in rows
        }

    def _extras(self, draws: Any) -> Draws:
        """The likelihood's parameters: their draws where there are any, or else the mode's."""
        return {
            name: np.asarray(draws.get(name, fixed))[..., None]
            for name, fixed in self._outcome.extras_at(self._rungs[-1]).items()
        }

    def _eta(self, draws: Draws) -> Floats:
        return self._design.predictor(draws["beta"], flat_draws(draws))

    def _fitted(self, draws: Draws) -> tuple[Floats, Draws]:
        """The linear predictor of the training rows under each draw, and the other parameters."""
        eta = self._outcome.shift + self._outcome.unit * self._eta(draws)
        return eta, self._extras(self._outcome.extras(draws)) | {"training": eta}

    def _log_likelihood(self, draws: Draws) -> dict[str, Variable]:
        density = self._outcome.log_density(*self._fitted(draws), self._outcome.response)
        return {"y": Variable(("observation",), self._design.weights * density)}

    def _replicate(self, draws: Draws, rng: Generator) -> dict[str, Variable]:
        y = self._outcome.draw(*self._fitted(draws), self._outcome.response, rng)
        return {"y": Variable(("observation",), y)}

    def _coefficient_draws(self, posterior: Any) -> tuple[Floats, Floats]:
        """β and the intercept with axes (chain, draw, ...): from a result, or else the mode."""
        if posterior is None:
            return self.coef_.reshape(1, 1, -1), np.full((1, 1), self.intercept_)
        group = self._draws_of(posterior)
        beta = group["beta"].values
        return beta, group["intercept"].values if "intercept" in group else np.zeros(beta.shape[:2])

    def _expected(self, table: Table, given: Draws, posterior: Any) -> Floats:
        """The outcome's mean for the rows of a table: at the mode, or over a result's draws."""
        beta, intercept = self._coefficient_draws(posterior)
        n, means = len(table.values), []
        for rows in np.array_split(np.arange(n), min(n, n * intercept.size // _BLOCK_CELLS + 1)):
            eta = self._predictor(table.values[rows[0] : rows[-1] + 1], beta, intercept)
            part = {name: values[rows] for name, values in given.items()}
            means.append(self._outcome.mean(eta, part).mean(axis=(0, 1)))
        return np.concatenate(means)

    def _forecast(self, table: Table, posterior: Any) -> tuple[Floats, Draws]:
        """The linear predictor of new rows under each draw, and the other parameters."""
        eta = self._predictor(table.values, *self._coefficient_draws(posterior))
        return eta, self._extras(self._draws_of(posterior))

    def _predictive(self, posterior: Any, table: Table, given: Draws, random_state: Any) -> Any:
        """New responses for the rows of a table, as a DataArray."""
        from sslzoo.core.handover import dataset

        self._draws_of(posterior)
        rng = np.random.default_rng(self._seed(random_state))
        y = self._outcome.draw(*self._forecast(table, posterior), given, rng)
        return dataset({"y": Variable(("observation",), y)}, {})["y"]

    def summary(self, posterior: Any = None) -> Any:
        """A DataFrame with one row for each column of X, in the units of the data.

        Parameters
        ----------
        posterior : result of `sample`, optional
            Adds the columns ``inclusion`` (the posterior inclusion probability), ``mean``, ``sd``,
            ``lower`` and ``upper`` (the central 95% interval), ``r_hat`` and ``ess_bulk``.

        Returns
        -------
        pandas.DataFrame
            ``coef`` is the mode, and ``selected`` says whether it is nonzero.
        """
        from sslzoo.report.summary import coefficient_table

        check_is_fitted(self)
        group = None if posterior is None else self._draws_of(posterior)
        return coefficient_table(self._names, self.coef_.ravel(), self.support_, group)

    def _path(self) -> tuple[Floats, list[Hashable], str]:
        names, betas = self._names, np.array([rung.beta for rung in self._rungs])
        return betas, [names[j] for j in self._design.penalized], "standardised coefficient"

    def _inclusion_bars(self, group: Any) -> tuple[Floats, Bools, Sequence[Hashable]]:
        return group["inclusion"].values.mean(axis=(0, 1)), self.support_, self._names
