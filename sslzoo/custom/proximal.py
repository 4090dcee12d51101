"""Accelerated proximal gradient ascent on a traced model, and the curvature that scales it."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints
from scipy.linalg import solve_triangular

from sslzoo.core.jax_models.flat_model import Rates, TracedModel
from sslzoo.numerics.columns import squared_norms
from sslzoo.numerics.compiled import Bools, Floats, Ints
from sslzoo.numerics.least_squares import LeastSquares

_STEPS = 300  # between updates of the scaling
_ROUNDS = 30
_BATCH = 32


class _State(NamedTuple):
    x: Array
    ahead: Array  # x plus momentum
    run: Array | int  # steps since momentum was last dropped
    length: Array | float
    change: Array | float
    count: Array | int  # type: ignore[assignment]  # it hides tuple.count


def _log_density(model: TracedModel, x: Array, cap: Array) -> tuple[Array, tuple[Rates, Array]]:
    """The log posterior, with the rates and the slope λ* of each unit's penalty.

    `cap` holds an upper limit on each unit's spike rate: the rung of the ladder. The gradient
    leaves out the penalty's slope in β.
    """
    value, rates = model.rest(x)
    lambda0 = jnp.minimum(rates.lambda0, jnp.maximum(cap, rates.lambda1))
    rates = rates._replace(lambda0=lambda0)
    spike, slab = model.log_components(jax.lax.stop_gradient(x), rates)
    slope = lambda0 - (lambda0 - rates.lambda1) * jax.nn.sigmoid(slab - spike)
    return value + jnp.logaddexp(spike, slab).sum(), (rates, slope)


def _steps(model: TracedModel, x: Array, cap: Array, reach: Array, tol: float) -> _State:
    """FISTA in the metric 1/reach. Each step first redoes the E step, which gives the slopes λ*."""
    log_density = partial(_log_density, model)
    p = model.p

    def step(state: _State) -> _State:
        z = state.ahead
        length = state.length
        (value, (_, slope)), gradient = jax.value_and_grad(log_density, has_aux=True)(z, cap)
        moved = z + length * reach * gradient
        norms = model.spread(model.norms(moved))
        left = jnp.maximum(norms - length * reach[:p] * model.spread(slope), 0.0)
        new = moved.at[:p].multiply(left / jnp.where(norms > 0, norms, 1.0))
        weighted = (new - z) / jnp.where(reach > 0, reach, 1.0)
        promised = gradient @ (new - z) - slope @ (model.norms(new) - model.norms(z))
        promised -= weighted @ (new - z) / (2 * length)
        good = log_density(new, cap)[0] >= value + promised - 1e-13 * (1 + jnp.abs(value))
        run = jnp.where(weighted @ (new - state.x) < 0, 0, state.run + 1)
        change = jnp.sqrt(jnp.max(weighted * (new - z))) / length
        forward = _State(new, new + run / (run + 3) * (new - state.x), run, length, change, 0)
        back = _State(state.x, state.x, 0, 0.5 * length, jnp.inf, 0)
        state_after = jax.tree.map(partial(jnp.where, good), forward, back)
        return state_after._replace(count=state.count + 1)

    def going(state: _State) -> Array | bool:
        return (state.change > tol) & (state.count < _STEPS) & (state.length > 1e-12)

    return jax.lax.while_loop(going, step, _State(x, x, 0, 1.0, jnp.inf, 0))


class ProximalAscent:
    """Compiled ascent for one model. Use it with 64-bit JAX."""

    def __init__(self, model: TracedModel) -> None:
        self.model = model
        self.n_iter = 0
        self.uncapped = np.full(model.sizes.size, np.inf)
        self.bounded = ~model.supported_on(constraints.real)
        log_density = partial(_log_density, model)

        def hessian_row(x: Array, cap: Array, j: Array) -> Array:
            gradient = jax.grad(lambda x: log_density(x, cap)[0])
            return -jax.jvp(gradient, (x,), (jnp.zeros(model.size).at[j].set(1.0),))[1]

        self._evaluate = jax.jit(jax.value_and_grad(log_density, has_aux=True))
        self._rows = jax.jit(jax.vmap(hessian_row, (None, None, 0)))
        self._steps = jax.jit(partial(_steps, model))

    def evaluate(self, x: Floats, cap: Floats) -> tuple[float, Rates, Floats]:
        """The log posterior, the rates, and the gradient of all but the penalty."""
        (value, (rates, _)), gradient = self._evaluate(x, cap)
        return float(value), rates, np.asarray(gradient)

    def rows(self, x: Floats, cap: Floats, index: Ints) -> Floats:
        """A batch of rows of the negative Hessian."""
        return np.asarray(self._rows(x, cap, np.resize(index, _BATCH)))[: index.size]

    def curvature(self, x: Floats, cap: Floats, index: Ints) -> Floats:
        """The sizes of some diagonal entries of the Hessian."""
        batches = [index[i : i + _BATCH] for i in range(0, index.size, _BATCH)]
        parts = [self.rows(x, cap, batch)[np.arange(batch.size), batch] for batch in batches]
        return np.abs(np.concatenate([np.zeros(0), *parts]))

    def climb(
        self, x: Floats, cap: Floats, free: Bools, information: Floats, tol: float
    ) -> tuple[Floats, bool]:
        """Ascend in the `free` coordinates. `information` is the coefficients' curvature."""
        p = self.model.p
        curvature = np.zeros(self.model.size)
        # A group shrinks as a whole, so its members take steps of one size.
        steepest = np.zeros(self.model.sizes.size)
        np.maximum.at(steepest, self.model.unit, information)
        curvature[:p] = steepest[self.model.unit]
        others = p + np.flatnonzero(free[p:])
        for _ in range(_ROUNDS):
            curvature[others] = self.curvature(x, cap, others)
            # A scale on its log axis can be nearly linear, so its first step is kept below 1.
            steep = np.abs(self.evaluate(x, cap)[2]) * self.bounded
            scale = np.maximum(curvature, steep)
            state = self._steps(x, cap, free / np.where(scale > 0, scale, 1.0), tol)
            x = np.array(state.x)
            self.n_iter += int(state.count)
            if state.change <= tol:
                return x, True
            if not state.length > 1e-12:
                break
        return x, False

    def local_problem(
        self, x: Floats, cap: Floats, block: Ints, information: Floats
    ) -> tuple[LeastSquares, Ints]:
        """Least squares with σ = 1 that matches the density to second order in one block.

        Its design is a pivoted Cholesky factor of the Hessian, with no more rows than that has
        rank. Also returns the coordinates that are its columns.
        """
        factor = np.zeros((0, block.size))
        left = information[block].copy()
        pivots: list[int] = []
        floor = 1e-9 * left.max()
        while (candidates := np.argsort(-left)[: min(_BATCH, int((left > floor).sum()))]).size:
            rows = self.rows(x, cap, block[candidates])[:, block]
            for j, row in zip(candidates, rows, strict=True):
                row = row - factor[:, j] @ factor
                if row[j] <= floor:
                    left[j] = 0.0
                elif row[j] > 0.01 * left.max():
                    factor = np.vstack([factor, row / np.sqrt(row[j])])
                    left -= factor[-1] ** 2
                    pivots.append(j)
                else:
                    left[j] = row[j]
        gradient = self.evaluate(x, cap)[2][block]
        y = factor @ x[block] + solve_triangular(factor[:, pivots], gradient[pivots], trans="T")
        used = factor.any(axis=0)
        columns = np.ascontiguousarray(factor[:, used].T)
        n = float(y.size)
        return LeastSquares(columns, y, squared_norms(columns), n, n, 1.0), block[used]
