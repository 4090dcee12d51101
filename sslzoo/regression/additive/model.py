"""The sparse additive model."""

from typing import Any

import numpy as np
from jax.typing import ArrayLike

from sslzoo.core.docstrings import GROUP_MODELS, documented
from sslzoo.core.jax_models.observe import counted_rows
from sslzoo.hints import Names
from sslzoo.numerics.compiled import Bools, Floats
from sslzoo.regression.group.model import group
from sslzoo.regression.parts.spline_sites import BasisSites, orthonormal_basis, supplied_basis
from sslzoo.regression.parts.splines import knots_for, natural_spline


def _built(X: Floats, n_basis: int, counted: Bools) -> tuple[Floats, BasisSites]:
    """The basis columns that these rows give."""
    knots = [knots_for(x[counted], n_basis + 1) for x in X.T]
    splines = [natural_spline(x, at) for x, at in zip(X.T, knots, strict=True)]
    values = [(np.eye(x.shape[1]) - x[counted].mean(axis=0))[:, 1:] for x in splines]
    blocks = [x[:, 1:] - x[counted, 1:].mean(axis=0) for x in splines]
    return orthonormal_basis(blocks, knots, values, 1.0 * counted)


@documented(GROUP_MODELS)
def additive(
    X: ArrayLike,
    y: ArrayLike | None = None,
    *,
    n_basis: int = 4,
    groups: Names | None = None,
    **options: Any,
) -> None:
    """A sum of functions of the columns, each of them one group of spline coefficients::

        link(E y_i) = offset_i + intercept + Σ_j f_j(x_ij),   f_j(x) = B_j(x)ᵀβ_j

    Each natural spline basis B_j is centred and orthonormal over these rows. The sites ``basis_*``
    record it, so that NumPyro's ``Predictive`` uses the same functions on new rows. The other sites
    are those of `group`.

    Parameters
    ----------
    X : array_like of shape (n, p)
        The columns, on any scale.
    {y}
    n_basis : int, default=4
        The degrees of freedom of each function; 1 is a line. Raise it for finer detail.
    groups : sequence, optional
        Give it to use a basis of your own. X then holds the basis functions, and this has a label
        for each that says which function it belongs to.
    **options
        The likelihood and the prior, such as `family`, `offset`, `lambda1` and `sample_weight`.
        They are passed on to `group`, which is fitted to the basis functions.

    Examples
    --------
    >>> import numpy as np, sslzoo
    >>> from numpyro.infer.inspect import get_model_relations
    >>> X = np.random.default_rng(0).standard_normal((20, 3))
    >>> sites = get_model_relations(sslzoo.models.additive, (X, X[:, 0] ** 2), {"n_basis": 3})
    >>> [name for name in sorted(sites["sample_dist"]) if not name.startswith("basis_")]
    ['beta', 'beta_base', 'intercept', 'sigma', 'theta', 'y']
    """
    if groups is None:
        counted = counted_rows(options.get("sample_weight"), np.shape(X)[0])
        columns, own = _built(np.asarray(X, float), n_basis, counted)
        basis = supplied_basis()
        X = basis.at(X, basis.terms, basis.values) if basis else columns
        groups = (basis or own).groups(own)
        (basis or own).record()
    group(X, y, groups=groups, **options)
