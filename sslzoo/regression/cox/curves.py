"""Survival curves."""

from typing import Any

import numpy as np

from sslzoo.numerics.compiled import Floats


class SurvivalCurves(np.ndarray):
    """An array of survival probabilities whose rows can also be called as step functions.

    scikit-survival's metrics take the first form, and its scorers the second.
    """

    times: Floats | None = None

    @classmethod
    def of(cls, values: Floats, times: Floats) -> "SurvivalCurves":
        """The probabilities `values`, whose last axis runs over `times`."""
        curves = values.view(cls)
        curves.times = times
        return curves

    def __getitem__(self, index: Any) -> Any:
        part = self.view(np.ndarray)[index]
        rows_only = self.ndim == 2 and not isinstance(index, tuple) and np.ndim(index) < 2
        return self.of(part, self.times) if rows_only and self.times is not None else part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __call__(self, times: Any) -> Floats:
        """The probabilities at the latest stored times that are not after these."""
        if self.times is None:
            raise TypeError("Only whole rows from predict_survival_function can be called.")
        order = np.argsort(self.times)
        steps = np.insert(np.asarray(self)[..., order], 0, 1.0, axis=-1)
        return steps[..., self.times[order].searchsorted(times, "right")]
