"""What every estimator with a design matrix shares: choosing its rows and standardising them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sslzoo import options
from sslzoo.estimators.base import SSLEstimator
from sslzoo.estimators.tuning import Tuned
from sslzoo.inputs.design import Design, build_design
from sslzoo.inputs.tables import Table
from sslzoo.numerics.compiled import Floats


class DesignEstimator(Tuned, SSLEstimator):
    """An estimator with the options `standardize` and `unpenalized`."""

    standardize: bool
    unpenalized: Any

    def _counted(self, table: Table, weights: Floats) -> tuple[Table, Floats]:
        """The rows of positive weight, which `_rows` then lists, and their weights."""
        self._rows = rows = np.flatnonzero(weights)
        if rows.size < weights.size:
            table = table._replace(values=table.values[rows])
        return table, weights[rows]

    def _free_columns(self) -> list[int]:
        return self._schema.find(self.unpenalized, "unpenalized")

    def _standardized(self, table: Table, weights: Floats, free: list[int]) -> Design:
        intercept = options.flag(getattr(self, "fit_intercept", True), "fit_intercept")
        standardize = options.flag(self.standardize, "standardize")
        return build_design(table, weights, free, intercept, standardize, self._is_fold)

    def _row_coordinates(self) -> dict[str, Sequence[Hashable]]:
        return {"observation": self._rows.tolist()}
