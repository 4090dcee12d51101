"""The density of x with the effects, and any few coefficients, integrated out.

The effects are written u = Λz, so that z is standard normal. With W the rows' curvatures, its
posterior precision is M = I + ΛᵀZᵀWZΛ. That is sparse, and SciPy factors it. The integral is
Laplace's approximation, which is exact for a Gaussian response.

A Gaussian response is taken at σ = 1 throughout, since its effects' spread is relative to σ.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csc_array, csr_array, eye_array, kron
from scipy.sparse.linalg import LinearOperator, cg, splu

from sslzoo.numerics.columns import apply_map, apply_transpose
from sslzoo.numerics.compiled import Floats
from sslzoo.regression.dependence.autoregression import filters, whitening_matrix
from sslzoo.regression.dependence.structure import SERIAL, Dependence
from sslzoo.regression.likelihoods.approximation import hessian_root
from sslzoo.regression.likelihoods.dispatch import expand
from sslzoo.regression.likelihoods.problem import Expansion, Likelihood

_MOST_STEPS = 100
SMOOTHING = 0.5  # of any corner, since Laplace's approximation needs a curvature
_NEAR = 1e-2
_SETTLED = 1e-17  # twice the rise that a further step would give


class Joined(NamedTuple):
    """Some columns whose coefficients are integrated out, under normal priors or flat ones."""

    columns: Floats
    precision: Floats


def none_joined(rows: int) -> Joined:
    """No columns."""
    return Joined(np.zeros((0, rows)), np.zeros(0))


class Curvature:
    """The negative Hessian in (z, the joined coefficients), for a diagonal W."""

    def __init__(self, design: csr_array, weights: Floats, joined: Joined) -> None:
        weighted = design.copy()
        weighted.data *= weights.repeat(np.diff(design.indptr))
        self.weighted = weighted.T  # (ZΛ)ᵀW
        matrix = csc_array(self.weighted @ design + eye_array(design.shape[1], format="csc"))
        self.factor = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        self.log_determinant = float(np.log(np.abs(self.factor.U.diagonal())).sum())  # of M
        self.loadings = self.absorbed(joined.columns)
        # As a sum of squares, so that nothing cancels for a column that the effects all but hold.
        rest = joined.columns - (design @ self.loadings).T
        self.rest = (rest * weights) @ rest.T + self.loadings.T @ self.loadings
        self.rest += np.diag(joined.precision + 1e-12 * self.rest.diagonal() + 1e-100)

    def absorbed(self, columns: Floats) -> Floats:
        """(effects, columns): the z that best stands in for each column."""
        products = [self.weighted @ column for column in columns]
        return self.factor.solve(np.reshape(products, (len(columns), self.weighted.shape[0])).T)

    def solve(self, gradient: Floats) -> Floats:
        """The Newton step."""
        on_z, on_joined = np.split(gradient, [len(self.loadings)])
        step = np.linalg.solve(self.rest, on_joined - on_z @ self.loadings)
        return np.append(self.factor.solve(on_z) - self.loadings @ step, step)


class Peak(NamedTuple):
    """The joint mode of z and the joined coefficients."""

    point: Floats  # both
    height: float  # the log likelihood's terms in η, and the exponents of their priors
    eta: Floats
    at: Expansion
    curvature: Curvature


class Conditioned:
    """The model at one x. Its `likelihood` and `design` ZΛ are whitened, if errors are serial."""

    def __init__(
        self, dependence: Dependence, x: Floats, likelihood: Likelihood, parameters: Floats
    ) -> None:
        sites = dependence.sites(x)
        pairs = zip(dependence.factors, dependence.roots(sites), strict=True)
        roots = [kron(eye_array(factor.levels), root) for factor, root in pairs]
        self.root = csr_array(block_diag(roots) if roots else (0, 0))  # Λ, for all the levels
        self.design = dependence.matrix @ self.root
        self.likelihood = likelihood.smoothed(SMOOTHING)
        self.parameters = np.ones(1) if likelihood.quadratic else parameters
        self.whitening: csr_array | None = None
        self.log_jacobian = 0.0  # of the whitening
        if dependence.order:
            table = filters(sites[SERIAL])
            self.whitening = whitening_matrix(dependence.lags, table)
            self.log_jacobian = float(np.log(table[dependence.lags.depth, 0]).sum())
            self.design = self.whitening @ self.design
            self.likelihood = likelihood._replace(
                y=self.white(likelihood.y), offset=self.white(likelihood.offset)
            )

    def white(self, rows: Floats) -> Floats:
        """Vectors along the last axis, whitened."""
        return rows if self.whitening is None else (self.whitening @ rows.T).T

    def curvature_at(self, eta: Floats, factor: float = 1.0) -> Curvature:
        """That of z alone, with the likelihood's part times a `factor`."""
        weights = factor * expand(self.likelihood, eta, self.parameters).curvature
        return Curvature(self.design, weights, none_joined(eta.size))

    def peak(self, joined: Joined, start: Floats) -> Peak:
        """By Newton's method."""
        design, likelihood = self.design, self.likelihood
        joined = joined._replace(columns=self.white(joined.columns))
        q = design.shape[1]
        precision = np.append(np.ones(q), joined.precision)

        def forward(point: Floats) -> Floats:
            return design @ point[:q] + point[q:] @ joined.columns

        def backward(by_row: Floats) -> Floats:
            return np.append(by_row @ design, joined.columns @ by_row)

        def evaluate(point: Floats) -> tuple[float, Floats, Expansion]:
            eta = likelihood.offset + forward(point)
            at = expand(likelihood, eta, self.parameters)
            return at.value - 0.5 * float(precision @ point**2), eta, at

        def newton_step(at: Expansion, curvature: Curvature, gradient: Floats) -> Floats:
            root = hessian_root(likelihood, at)
            if not root.order.size:
                return curvature.solve(gradient)

            def hessian(v: Floats) -> Floats:  # the Cox model's, whose W is only its diagonal
                return precision * v + backward(apply_transpose(root, apply_map(root, forward(v))))

            exact, rough = (
                LinearOperator(2 * gradient.shape, f, dtype=float)
                for f in (hessian, curvature.solve)
            )
            return cg(exact, gradient, rtol=1e-4, maxiter=50, M=rough)[0]

        point = start
        height, eta, at = evaluate(point)
        if not likelihood.quadratic and not height >= (at_zero := evaluate(0.0 * point))[0]:
            point, (height, eta, at) = 0.0 * point, at_zero  # the start may have overflowed η
        curvature, stale = Curvature(design, at.curvature, joined), False
        for _ in range(_MOST_STEPS):
            gradient = backward(at.score) - precision * point
            step = newton_step(at, curvature, gradient)
            if not step @ gradient > _SETTLED:
                break
            for _ in range(60):
                reached, eta, at = evaluate(point + step)
                if reached >= height - 1e-12 * (1.0 + abs(height)):
                    break
                step *= 0.5
            point, height = point + step, reached
            if likelihood.quadratic:
                break
            # A stand-in for the curvature takes many small steps, which one factor can serve.
            stale = likelihood.constants is not None and float(step @ gradient) < _NEAR
            curvature = curvature if stale else Curvature(design, at.curvature, joined)
        curvature = Curvature(design, at.curvature, joined) if stale else curvature
        return Peak(point, height, eta, at, curvature)
