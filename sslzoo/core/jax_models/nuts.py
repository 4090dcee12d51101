"""NumPyro's NUTS, with a Gibbs sweep over any indicators, as the method of a `ModelChain`."""

from collections.abc import Callable
from functools import partial

import jax
from jax import Array
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import constrain_fn, potential_energy

from sslzoo.core.draws import Draws
from sslzoo.core.jax_models.flat_model import Sites
from sslzoo.core.jax_models.model_chain import Bound, Transitions
from sslzoo.core.jax_models.reparam import unconstrained

_DENSE = 50  # up to this many parameters, warm-up learns their correlations as well as their scales


def _flip(
    model_at: Callable[[Array], Callable[..., None]], state: HMCState, flags: Array
) -> tuple[HMCState, Array]:
    """A Gibbs step on each 0/1 flag in turn, and the NUTS state under the new flags."""
    key, spare = jax.random.split(state.rng_key)
    bars = jax.random.logistic(spare, flags.shape)

    def energy(position: Sites, flags: Array) -> Array:
        return potential_energy(model_at(flags), (), {}, position)

    def visit(j: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        other = carry[0].at[j].set(1 - carry[0][j])
        value = energy(state.z, other)
        return jax.lax.cond(carry[1] - value > bars[j], lambda: (other, value), lambda: carry)

    flags, _ = jax.lax.fori_loop(0, flags.size, visit, (flags, state.potential_energy))
    value, gradient = jax.value_and_grad(energy)(state.z, flags)
    return state._replace(potential_energy=value, z_grad=gradient, rng_key=key), flags


def nuts(bound: Bound, indicators: str | None, warmup: int, target_accept: float) -> Transitions:
    """The transitions of NUTS."""
    init_kernel, sample_kernel = hmc(
        potential_fn_gen=lambda data: partial(potential_energy, bound(data), (), {}), algo="NUTS"
    )

    def begin(data: Sites, start: Draws, key: Array) -> HMCState:
        position = unconstrained(bound(data), start)
        return init_kernel(
            position, warmup, dense_mass=sum(x.size for x in position.values()) <= _DENSE,
            target_accept_prob=target_accept, trajectory_length=None, model_args=(data,),
            rng_key=key,
        )  # fmt: skip

    def step(data: Sites, state: HMCState) -> tuple[HMCState, Sites]:
        state = sample_kernel(state, model_args=(data,))
        if not indicators:
            return state, {}
        state, flags = _flip(lambda x: bound(data | {indicators: x}), state, data[indicators])
        return state, {indicators: flags}

    def sites(data: Sites, state: HMCState) -> Sites:
        return constrain_fn(bound(data), (), {}, state.z, return_deterministic=True)

    return Transitions(begin, step, sites)
