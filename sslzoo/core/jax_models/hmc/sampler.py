"""One iteration: draw the indicators, take a Hamiltonian trajectory, then flip and swap."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sslzoo.core.jax_models.flat_model import Sites, TracedModel
from sslzoo.core.jax_models.hmc import tuning as warmup
from sslzoo.core.jax_models.hmc.frame import Space
from sslzoo.core.jax_models.hmc.jumps import Jumps, Walker
from sslzoo.core.jax_models.hmc.survey import curvature_at
from sslzoo.core.jax_models.hmc.trajectory import travel
from sslzoo.core.jax_models.hmc.tuning import Tuning

_LENGTH = 5  # of a typical trajectory, in standard deviations
_MAX_STEPS = 128


class State(NamedTuple):
    """A chain between iterations. The fields are named as in NumPyro's ``HMCState``."""

    i: Array
    z: Sites  # the coefficients, and the other sites on their unconstrained scales
    potential_energy: Array
    energy: Array
    num_steps: Array
    accept_prob: Array
    diverging: Array
    adapt_state: Tuning
    rng_key: Array


def _repeat(move: Callable[[Array, Walker], Walker], key: Array, n: Array, at: Walker) -> Walker:
    return jax.lax.fori_loop(0, n, lambda k, at: move(jax.random.fold_in(key, k), at), at)


class Sampler:
    """The transitions for one model, with its arguments bound."""

    def __init__(self, model: TracedModel, target_accept: float) -> None:
        self.model = model
        self.space = Space(model)
        self.target_accept = target_accept

    def begin(self, key: Array, x: Array, n_warmup: int) -> State:
        """The state at the model's vector `x`."""
        rest, rates = self.space.rest(x)
        potential = -rest - jnp.logaddexp(*self.model.log_components(x, rates)).sum()
        coefficients, others = self.model.unravel(x)
        zero = jnp.zeros((), int)
        tuning = warmup.untuned(self.space, rates, n_warmup)
        return State(
            zero, coefficients | others, potential, potential, zero, jnp.zeros(()), zero > 0,
            tuning, key,
        )  # fmt: skip

    def step(self, state: State, survey_is_due: Array) -> State:
        """The next state. Chains under ``vmap`` share `survey_is_due`, to skip its work."""
        model = self.model
        space = self.space
        keys = jax.random.split(state.rng_key, 7)
        x = model.ravel(state.z)
        rates = space.rest(x)[1]
        in_spike, in_slab = model.log_components(x, rates)
        slab = jax.random.uniform(keys[1], in_slab.shape) < jax.nn.sigmoid(in_slab - in_spike)
        tuning = jax.lax.cond(
            survey_is_due,
            lambda: warmup.resurvey(space, state.adapt_state, keys[2], state.i, x, rates, slab),
            lambda: state.adapt_state,
        )
        frame = tuning.survey.frame

        # Random lengths avoid a trajectory that ends where it began.
        length = _LENGTH * jax.random.uniform(keys[3], minval=0.5, maxval=1.5)
        steps = jnp.minimum(jnp.ceil(length / tuning.step_size), _MAX_STEPS).astype(int)
        path = travel(
            space, frame, tuning.metric, keys[4], space.from_model(frame, x), rates, slab,
            tuning.step_size, steps,
        )  # fmt: skip

        u = path.u
        if model.p:
            jumps = Jumps(space, frame, curvature_at(space, tuning.survey, u))
            active = warmup.may_jump(tuning, state.i)
            walker = _repeat(jumps.flip, keys[5], active * tuning.flips, jumps.at(u, slab))
            walker = _repeat(jumps.swap, keys[6], active * tuning.swaps, walker)
            u, rest, rates, _ = walker.point
            urge, slab = jumps.urges(walker).sum(), walker.slab
        else:
            rest, rates = space.density(frame, u)
            urge = jnp.zeros(())
        window = tuning.window.add(u[model.p :], urge, slab.sum())
        potential = -rest - jnp.logaddexp(*model.log_components(u, rates)).sum()
        coefficients, others = model.unravel(space.to_model(frame, u))
        return State(
            state.i + 1, coefficients | others, potential, potential + path.energy, steps,
            path.accept_prob, path.diverging,
            warmup.learn(tuning, state.i, self.target_accept - path.accept_prob, window), keys[0],
        )  # fmt: skip
