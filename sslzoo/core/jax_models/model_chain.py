"""A sampler on a NumPyro model, as a chain that the shared runner can drive from any thread.

NumPyro's handler stack is global, so a model is traced under a lock, once for each shape of
problem. The compiled programs touch no handlers, and take the data as arguments.
"""

import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.random import Generator
from numpyro.infer.hmc import HMCState

from sslzoo.core.draws import Draws
from sslzoo.core.jax_models.flat_model import Sites
from sslzoo.core.jax_models.hmc.sampler import State

_TRACING = threading.Lock()
_BLOCK = 32  # the most draws that one compiled call makes

Bound = Callable[[Sites], Callable[[], None]]  # the model, given its data
_State: TypeAlias = HMCState | State
_Shapes = tuple[tuple[str, jax.ShapeDtypeStruct], ...]
_Carry = tuple[_State, Sites, Sites]  # the state, any indicators, and the block of draws


class Transitions(NamedTuple):
    """A sampler. Each part takes the data first."""

    begin: Callable[..., _State]  # from the start and a key
    step: Callable[..., tuple[_State, Sites]]  # from a state: the next, and any new indicators
    sites: Callable[..., Sites]  # of a state


# Given the model, the name of any indicators, the warm-up and the target acceptance rate.
Method = Callable[[Bound, str | None, int, float], Transitions]


class _Programs(NamedTuple):
    begin: Callable[..., _State]
    run: Callable[..., _Carry]


# A program takes up to a few thousand of the 65,530 memory maps that Linux allows a process.
@lru_cache(maxsize=8)
def _compile(
    method: Method,
    model: Callable[..., None],
    static: tuple[tuple[str, object], ...],
    shapes: tuple[_Shapes, ...],
    indicators: str | None,
    warmup: int,
    target_accept: float,
) -> _Programs:
    sampler = method(
        lambda data: partial(model, **dict(static), **data), indicators, warmup, target_accept
    )

    def begin(data: Sites, start: Draws, seed: Array) -> _State:
        return sampler.begin(data, start, jax.random.PRNGKey(seed))

    def discrete(data: Sites) -> Sites:
        return {indicators: data[indicators]} if indicators else {}

    def report(data: Sites, state: _State) -> Sites:
        sites = sampler.sites(data, state) | discrete(data)
        return {key: x for key, x in sites.items() if not key.endswith(("_base", "_inclusion"))} | {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }

    def run(data: Sites, state: _State, n: Array) -> _Carry:
        def step(i: Array, carry: _Carry) -> _Carry:
            state, own, block = carry
            state, own = sampler.step(data | own, state)
            draw = report(data | own, state)
            return state, own, jax.tree.map(lambda b, x: b.at[i].set(x), block, draw)

        like = jax.eval_shape(report, data, state)
        block = jax.tree.map(lambda x: jnp.zeros((_BLOCK, *x.shape), x.dtype), like)
        return jax.lax.fori_loop(0, n, step, (state, discrete(data), block))

    data, start = (dict(items) for items in shapes)
    integer = jax.ShapeDtypeStruct((), np.int64)
    lowered = jax.jit(begin).lower(data, start, integer)
    state = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), lowered.out_info)
    return _Programs(lowered.compile(), jax.jit(run).lower(data, state, integer).compile())


def _shapes(arrays: Draws) -> _Shapes:
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arrays)
    return tuple((key, shapes[key]) for key in arrays)


def _is_data(argument: object) -> bool:
    leaves = jax.tree.leaves(argument)
    return bool(leaves) and all(isinstance(x, np.ndarray | np.generic) for x in leaves)


class ModelChain:
    """One chain of a `method` on ``model(**arguments)``.

    NumPy arrays and scalars, and tuples of them, are data, and changing them recompiles nothing.
    Other arguments must be hashable. `start` holds a value for every latent site. `indicators`
    names an argument that fixes a vector of 0/1 sites, which then get a Gibbs sweep after each
    transition.
    """

    def __init__(
        self,
        method: Method,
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
            key: jax.tree.map(np.asarray, x) for key, x in arguments.items() if _is_data(x)
        }
        static = tuple((key, x) for key, x in arguments.items() if key not in self.data)
        self.start = {key: np.asarray(x) for key, x in start.items()}
        shapes = _shapes(self.data), _shapes(self.start)
        self.key = method, model, static, shapes, indicators, warmup, target_accept
        self.seed = rng.integers(2**31)
        self.state: _State | None = None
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
