"""The generalized linear spike-and-slab LASSO estimator."""

from dataclasses import dataclass
from typing import Any, ClassVar

from sslzoo.estimators.families import FamilyRegression


@dataclass(kw_only=True, repr=False, eq=False)
class SSLGeneralizedLinear(FamilyRegression):
    """A generalized linear model with the spike-and-slab LASSO prior.

    After standardising X::

        link(E y_i) = offset_i + intercept + x_iᵀβ
        β_j ~ θ Laplace(rate λ1) + (1 − θ) Laplace(rate λ0),   θ ~ Beta(a, b)

    Parameters
    ----------
    family : {"gaussian", "binomial", "poisson", "negative_binomial", "gamma"}
        The link is the identity for the first, the logit for the second and the log otherwise.
        The Gaussian family, the default, is `SSLRegressor` with an offset.
    dispersion : float, optional
        A known φ. The variance is φ, μ + φμ² or φμ² for the Gaussian, negative binomial and gamma.
        By default it is learned.
    **options
        Those of `SSLRegressor`, except `sigma` and `solver`. The automatic ladder ends at the same
        multiple of a coefficient's standard error. Outside the Gaussian family `scale_y` has no
        effect, and by default a = 2 and b = 1 + p/10.

    Attributes
    ----------
    dispersion_ : float
        φ at the mode; 1 for the binomial and Poisson.

    Notes
    -----
    The other attributes are those of `SSLRegressor`.
    """

    theta_groups: Any = None

    _model_name: ClassVar[str] = "glm"
