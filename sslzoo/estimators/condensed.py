"""Sampling a very wide linear model: draws for some columns, and running means for all."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from sslzoo.core.chains import MEAN, Chain, Draws, Variable
from sslzoo.estimators.regression import SparseRegression, flat_draws
from sslzoo.inputs.sparse import SparseRows, product
from sslzoo.inputs.tables import Table
from sslzoo.numerics.columns import residual_of
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.options import listing

# Beyond this many draws of coefficients a result is condensed, to no more than this many columns.
_MOST_DRAWS, _MOST_COLUMNS = 25_000_000, 2000
_PILOT = 100  # sweeps that look for the columns that matter


class CondensedChain(NamedTuple):
    """A chain whose draws are turned into the user's units, and cut down, as they are made."""

    chain: Chain
    fit: Any
    kept: Ints
    lambda0: float
    fitted: bool  # whether to keep each draw's linear predictor

    def advance(self, n: int) -> Draws:
        """The next n draws."""
        draws, rows = self.chain.advance(n), []
        for t in range(n):  # singly, so that rounding does not depend on n
            one = {name: x[None, t : t + 1] for name, x in draws.items()}
            row = {key: x.values[0, 0] for key, x in self.fit._variables(one, self.lambda0).items()}
            beta, design = row["beta"], self.fit._design
            row |= {
                MEAN + "beta": beta,
                MEAN + "square": beta**2,
                MEAN + "inclusion": row["inclusion"],
            }
            row |= {name: row[name][self.kept] for name in ("beta", "inclusion")}
            row["level"] = row.get("intercept", 0.0) + beta @ design.center
            if self.fitted:
                row["eta"] = design.predictor(one["beta"], flat_draws(one))[0, 0]
            rows.append(row)
        # The prefix keeps them apart from the standardised draws that the likelihood reads.
        out = {
            key if key.startswith(MEAN) else f"user:{key}": np.array([row[key] for row in rows])
            for key in rows[0]
        }
        return out | ({"sigma": draws["sigma"]} if "sigma" in draws else {})


class WideRegression(SparseRegression):
    """A Gaussian regression whose results may be condensed."""

    def _kept_columns(self, keep: Any, n_draws: int, method: str, rng: Generator) -> Ints | None:
        if isinstance(keep, str) and keep == "all":
            return None
        if keep is not None:
            return np.union1d(
                self._schema.find(keep, "keep"), np.flatnonzero(self.support_)
            ).astype(np.int64)
        if n_draws * self._width <= _MOST_DRAWS or method == "nuts":
            return None
        design, top, rate = self._design, self._rungs[-1], self._rates()[0]
        chain, seen = self._gibbs(rate, 0)(self._start(None), rng), np.zeros(self._width)
        for _ in range(_PILOT):
            draw = chain.advance(1)
            seen = np.maximum(seen, self._inclusion(draw["beta"][0], draw["theta"][0], rate))
        columns, y, norms = chain.problem[:3]  # type: ignore[attr-defined]
        pulls = [
            np.abs(columns @ r) / np.sqrt(norms) for r in (y, residual_of(columns, y, top.beta))
        ]
        ranks = [
            np.argsort(np.argsort(-x)) for x in (seen, *(design.scatter(x, 0.0) for x in pulls))
        ]
        best = np.argsort(np.min(ranks, axis=0))[: min(_MOST_COLUMNS, _MOST_DRAWS // n_draws)]
        return np.union1d(best, np.flatnonzero(self.support_))

    def _condensed(self, chain: Chain, kept: Ints, lambda0: float, fitted: bool) -> Chain:
        return CondensedChain(chain, self, kept, lambda0, fitted)

    def _condensed_groups(self, raw: Draws, kept: Ints) -> dict[str, Any]:
        from sslzoo.core.handover import dataset

        names, coords = self._names, self._coordinates()
        dims = {"beta": ("feature",), "inclusion": ("feature",), "theta": ("theta_group",)}
        variables = {
            name: Variable(dims[name] if x.ndim == 3 else (), x)
            for key, x in raw.items()
            if (name := key.removeprefix("user:")) not in (key, "eta")
        }
        mean, square, inclusion = (
            raw[MEAN + x].mean(axis=(0, 1)) for x in ("beta", "square", "inclusion")
        )
        running = {
            "mean": mean,
            "sd": np.sqrt(np.maximum(square - mean**2, 0.0)),
            "inclusion": inclusion,
            "kept": np.isin(np.arange(mean.size), kept),
        }
        missed = [names[j] for j in np.flatnonzero((inclusion > 0.05) & ~running["kept"])]
        warnings.warn(
            f"The result has draws for {kept.size:,} of the {mean.size:,} columns, and its group "
            "running_means has the mean, sd and inclusion probability of all."
            + (
                f" Add {listing(missed)} to keep=: they matter and have no draws." if missed else ""
            ),
            stacklevel=3,
        )
        return {
            "posterior": dataset(variables, coords | {"feature": [names[j] for j in kept]}),
            "running_means": dataset(
                {k: Variable(("feature",), x) for k, x in running.items()}, coords, False
            ),
        }

    def _eta(self, draws: Draws) -> Floats:
        return draws["user:eta"] if "user:eta" in draws else super()._eta(draws)

    def _draws_of(self, posterior: Any) -> Any:
        """For a condensed result, the group also has the running means, as coordinates."""
        from sslzoo.core.handover import posterior_of

        group = posterior_of(posterior)
        if "level" not in group:
            return super()._draws_of(posterior)
        if "all_mean" in group.coords:
            return group
        if (running := getattr(posterior, "running_means", None)) is None:
            raise ValueError("posterior is condensed, so pass the whole result of sample().")
        self._check_features(running)
        extra = {f"all_{name}": ("column", x.values) for name, x in running.data_vars.items()}
        return group.assign_coords(extra).transpose("chain", "draw", ...)

    def _split(self, values: Floats, group: Any) -> tuple[Floats, Floats]:
        """The linear predictor with unkept columns at their means, and the variance they add."""
        kept, centre = group["all_kept"].values, self._design.center
        mean, variance = group["all_mean"].values * ~kept, group["all_sd"].values ** 2 * ~kept
        beta = group["beta"].values
        level = group["level"].values - beta @ centre[kept] - mean @ centre
        eta = self._predictor(values[:, np.flatnonzero(kept)], beta, level) + product(mean, values)
        if isinstance(values, SparseRows):
            spread = values.multiply(values) @ variance - 2.0 * values @ (centre * variance)
            return eta, np.maximum(spread + centre**2 @ variance, 0.0)
        return eta, np.array([np.square(row - centre) @ variance for row in values])

    def _expected(self, table: Table, given: Draws, posterior: Any) -> Floats:
        if posterior is None or "level" not in (group := self._draws_of(posterior)):
            return super()._expected(table, given, posterior)
        mean = group["all_mean"].values
        return self._predictor(
            table.values, mean, group["level"].values.mean() - mean @ self._design.center
        )

    def _forecast(self, table: Table, posterior: Any) -> tuple[Floats, Draws]:
        if "level" not in (group := self._draws_of(posterior)):
            return super()._forecast(table, posterior)
        eta, variance = self._split(table.values, group)
        return eta, {"sigma": np.sqrt(self._extras(group)["sigma"] ** 2 + variance)}

    def _inclusion_bars(self, group: Any) -> tuple[Floats, Bools, Sequence[Hashable]]:
        if "level" not in group:
            return super()._inclusion_bars(group)
        return group["all_inclusion"].values, self.support_, self._names
