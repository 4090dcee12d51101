"""What a climber finds at one spike rate, and the form of it that all regressions share."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sslzoo.core.prior.slab import FIXED_SLAB, SLAB, SlabPrior
from sslzoo.numerics.compiled import Floats
from sslzoo.storage.fields import FLAG, NUMBER, Added, Array, Field, RecordOf

FREEDOM = "random_freedom"  # an entry of a mode's `extra`


class NewtonRung(NamedTuple):
    """A Newton climber's mode, on the standardised scale."""

    lambda0: float
    lambda1: float
    beta: Floats
    flat: Floats
    theta: Floats
    parameters: Floats  # of the likelihood
    log_likelihood: float = -math.inf
    trace: tuple[float, ...] = (-math.inf,)  # the log posterior after each EM step
    n_iter: int = 0
    converged: bool = True
    slab: SlabPrior = FIXED_SLAB  # the prior of λ1, on a rung where it was learned

    @property
    def dispersion(self) -> float:
        """φ, the first of the parameters."""
        return float(self.parameters[0])

    @property
    def log_posterior(self) -> float:
        """The end of the trace."""
        return self.trace[-1]

    def with_parameter(self, k: int, value: float) -> "NewtonRung":
        """With the k-th parameter changed."""
        parameters = self.parameters.copy()
        parameters[k] = value
        return self._replace(parameters=parameters)


class RegressionMode(NamedTuple):
    """Any regression's mode at one rung, on the standardised scale."""

    lambda0: float
    lambda1: float
    beta: Floats
    flat: Floats  # the intercept and the unpenalised coefficients
    theta: Floats
    noise: float  # the likelihood's first parameter: σ for a Gaussian response, and otherwise φ
    noise_held: bool = False  # σ is unknown, but was not estimated on this rung
    slab: SlabPrior = FIXED_SLAB  # the prior of λ1, on a rung where it was learned
    extra: Mapping[str, Floats] = {}  # its further parameters and those of any blocks, by name
    # Only `fit` reads the rest, so it is not saved.
    deviance: float = math.nan  # −2 log likelihood, up to a constant
    trace: tuple[float, ...] = ()  # the log posterior after each EM step and each move
    n_iter: int = 0
    converged: bool = True

    def absorbed(self) -> float:
        """The degrees of freedom that any random effects take."""
        return float(self.extra.get(FREEDOM, 0.0))

    def used(self) -> float:
        """The degrees of freedom that the whole fit takes."""
        return int(np.count_nonzero(self.beta)) + self.flat.size + self.absorbed()


# The file format gives every mode these fields, which hold these values where they are not used.
_ALWAYS_SAVED = {"correlation": 0.0, "correlation_range": 0.0, "growth": np.zeros(0)}


def mode_record(
    axes: tuple[str, str] = ("beta", "flat"), **extra: Field
) -> RecordOf[RegressionMode]:
    """How a mode is saved, with these entries of its `extra`. One that it lacks is None.

    `axes` are those of its coefficients and its flat terms.
    """

    def fields_of(mode: RegressionMode) -> Mapping[str, object]:
        if undeclared := mode.extra.keys() - extra.keys():
            raise TypeError(f"The mode's record lacks {undeclared}.")
        return {**dict.fromkeys(extra), **_ALWAYS_SAVED, **mode._asdict(), **mode.extra}

    def build(**saved: Any) -> RegressionMode:
        shared = {name: saved[name] for name in RegressionMode._fields if name in saved}
        held = {name: np.asarray(saved[name]) for name in extra if saved[name] is not None}
        return RegressionMode(**shared, extra=held)

    fields: dict[str, Field] = {
        "lambda0": NUMBER,
        "lambda1": NUMBER,
        "beta": Array(axes[0]),
        "flat": Array(axes[1]),
        "theta": Array("theta"),
        "noise": NUMBER,
        "noise_held": FLAG,
        "correlation": NUMBER,
        "correlation_range": NUMBER,
        "slab": SLAB,
        "growth": Added(Array(0), _ALWAYS_SAVED["growth"]),
    }
    return (
        RecordOf("mode", RegressionMode, **fields | extra).written_from(fields_of).built_by(build)
    )


MODE = mode_record()
