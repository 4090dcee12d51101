"""NUTS on a NumPyro model, as a chain that the shared runner can drive from any thread.

NumPyro's handler stack is global, so a model is traced under a lock, once for each shape of
problem. The compiled programs touch no handlers, and take the data as arguments.
"""

import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import Generator
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import constrain_fn, potential_energy

from sslzoo.core.chains import Draws
from sslzoo.core.stretch import site_value

_TRACING = threading.Lock()
_BLOCK = 32  # the most draws that one compiled call makes
_DENSE = 50  # up to this many parameters, warm-up learns their correlations as well as their scales

_Sites = dict[str, Array]
_Shapes = tuple[tuple[str, jax.ShapeDtypeStruct], ...]
_Carry = tuple[HMCState, _Sites, _Sites]  # the state, any indicators, and the block of draws


class _Programs(NamedTuple):
    begin: Callable[..., HMCState]
    run: Callable[..., _Carry]


def _unconstrained(model: Callable[..., None], start: Draws) -> _Sites:
    """The latent sites at `start`, on the scale that NUTS moves in."""
    started = handlers.substitute(model, substitute_fn=partial(site_value, values=start))
    return {
        name: biject_to(site["fn"].support).inv(site["value"])
        for name, site in handlers.trace(started).get_trace().items()
        if site["type"] == "sample" and not site["is_observed"]
    }


def _flip(
    model_at: Callable[[Array], Callable[..., None]], state: HMCState, flags: Array
) -> tuple[HMCState, Array]:
    """A Gibbs step on each 0/1 flag in turn, and the NUTS state under the new flags."""
    key, spare = jax.random.split(state.rng_key)
    bars = jax.random.logistic(spare, flags.shape)

    def energy(position: _Sites, flags: Array) -> Array:
        return potential_energy(model_at(flags), (), {}, position)

    def visit(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        other = carry[0].at[j].set(1 - carry[0][j])
        value = energy(state.z, other)
        return jax.lax.cond(carry[1] - value > bars[j], lambda: (other, value), lambda: carry)

    flags, _ = jax.lax.fori_loop(0, flags.size, visit, (flags, state.potential_energy))
    value, gradient = jax.value_and_grad(energy)(state.z, flags)
    return state._replace(potential_energy=value, z_grad=gradient, rng_key=key), flags


@lru_cache(maxsize=16)
def _compile(
    model: Callable[..., None],
    static: tuple[tuple[str, object], ...],
    shapes: tuple[_Shapes, ...],
    indicators: str | None,
    warmup: int,
    target_accept: float,
) -> _Programs:
    def bound(data: _Sites) -> Callable[..., None]:
        return partial(model, **dict(static), **data)

    init_kernel, sample_kernel = hmc(
        potential_fn_gen=lambda data: partial(potential_energy, bound(data), (), {}), algo="NUTS"
    )

    def begin(data: _Sites, start: Draws, seed: Array) -> HMCState:
        position = _unconstrained(bound(data), start)
        return init_kernel(
            position, warmup, dense_mass=sum(x.size for x in position.values()) <= _DENSE,
            target_accept_prob=target_accept, trajectory_length=None, model_args=(data,),
            rng_key=jax.random.PRNGKey(seed),
        )  # fmt: skip

    def discrete(data: _Sites) -> _Sites:
        return {indicators: data[indicators]} if indicators else {}

    def report(data: _Sites, state: HMCState) -> _Sites:
        sites = constrain_fn(bound(data), (), {}, state.z, return_deterministic=True)
        sites |= discrete(data)
        return {name: x for name, x in sites.items() if not name.endswith("_base")} | {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }

    def run(data: _Sites, state: HMCState, n: Array) -> _Carry:
        def step(i: Array, carry: _Carry) -> _Carry:
            state, own, block = carry
            state = sample_kernel(state, model_args=(data | own,))
            if indicators:
                state, flags = _flip(
                    lambda x: bound(data | {indicators: x}), state, own[indicators]
                )
                own = {indicators: flags}
            return (
                state,
                own,
                jax.tree.map(lambda b, x: b.at[i].set(x), block, report(data | own, state)),
            )

        like = jax.eval_shape(report, data, state)
        block = jax.tree.map(lambda x: jnp.zeros((_BLOCK, *x.shape), x.dtype), like)
        return jax.lax.fori_loop(0, n, step, (state, discrete(data), block))

    data, start = (dict(items) for items in shapes)
    integer = jax.ShapeDtypeStruct((), np.int64)
    lowered = jax.jit(begin).lower(data, start, integer)
    state = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), lowered.out_info)
    return _Programs(lowered.compile(), jax.jit(run).lower(data, state, integer).compile())


def _shapes(arrays: Draws) -> _Shapes:
    return tuple((key, jax.ShapeDtypeStruct(x.shape, x.dtype)) for key, x in arrays.items())


class NutsChain:
    """One chain on ``model(**arguments)``.

    Arguments that are NumPy arrays or scalars are data, and changing them recompiles nothing.
    The rest must be hashable. `start` holds a value for every latent site. `indicators` names an
    argument that fixes a vector of 0/1 sites, which then get a Gibbs sweep after each transition.
    """

    def __init__(
        self,
        model: Callable[..., None],
        arguments: dict[str, object],
        indicators: str | None,
        warmup: int,
        target_accept: float,
        start: Draws,
        rng: Generator,
    ) -> None:
        if indicators:
            arguments = arguments | {indicators: start[indicators]}
        self.data: dict[str, Any] = {
            key: np.asarray(x)
            for key, x in arguments.items()
            if isinstance(x, np.ndarray | np.generic)
        }
        static = tuple((key, x) for key, x in arguments.items() if key not in self.data)
        self.start = {key: np.asarray(x) for key, x in start.items()}
        shapes = _shapes(self.data), _shapes(self.start)
        self.key = model, static, shapes, indicators, warmup, target_accept
        self.seed = rng.integers(2**31)
        self.state = None
        self._programs()  # compile here, in the caller's thread, where Ctrl-C is heard

    def _programs(self) -> _Programs:
        with _TRACING, jax.enable_x64(True):
            return _compile(*self.key)

    def advance(self, n: int) -> Draws:
        """The next n draws of the model's sites, with the sampler's statistics."""
        programs = self._programs()
        blocks = []
        with jax.enable_x64(True):
            if self.state is None:
                self.data = jax.device_put(self.data)
                self.state = programs.begin(self.data, self.start, self.seed)
            for done in range(0, n, _BLOCK):
                size = min(_BLOCK, n - done)
                self.state, flags, block = programs.run(self.data, self.state, np.int64(size))
                self.data |= flags
                blocks.append({key: np.asarray(x)[:size] for key, x in block.items()})
        return {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}
