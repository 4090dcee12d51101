"""The sampler for a user's own model, as a NumPyro kernel."""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import Tracer
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from sslzoo import options
from sslzoo.core.hmc.sampler import Sampler, State
from sslzoo.core.hmc.tuning import survey_is_due
from sslzoo.core.traced import Sites, TracedModel
from sslzoo.custom.start import Strategy, find_start

_Args = tuple[object, ...]
_Keywords = Mapping[str, object] | None


class SpikeSlabHMC(MCMCKernel):
    """A NumPyro kernel for any model with `ssl_prior` or `ssl_group_prior` sites.

    NUTS crosses between the spike and the slab only by chance. This kernel follows a Hamiltonian
    move of all sites with jumps that add, drop and swap coefficients. It needs only the model's
    gradient, tunes itself in warm-up, and leaves the exact posterior unchanged.

    The draws hold every latent and deterministic site. For coefficients named ``beta`` they also
    hold ``beta_inclusion``, the probability that each is in the slab given the draw; its mean is
    the posterior inclusion probability. The group prior has one for each group, in the order of
    the sorted labels. A site of the model's own with that name is kept instead.

    Parameters
    ----------
    model : callable
        The NumPyro model. Its latent sites must all be continuous.
    init_strategy : callable, optional
        One of NumPyro's, or ``find_mode(...).init_strategy``. By default the coefficients start at
        zero, and the other sites at random as for NUTS.
    target_accept_prob : float, default=0.8
        The acceptance rate that the Hamiltonian move is tuned to. Raise it if there are
        divergences.

    Examples
    --------
    ::

        mcmc = MCMC(SpikeSlabHMC(model), num_warmup=500, num_samples=1000, num_chains=4)
        mcmc.run(jax.random.PRNGKey(0), X, y)
        inclusion = mcmc.get_samples()["beta_inclusion"].mean(axis=0)
    """

    sample_field = "z"
    default_fields = ("z", "diverging")

    def __init__(
        self,
        model: Callable[..., object],
        *,
        init_strategy: Strategy | None = None,
        target_accept_prob: float = 0.8,
    ) -> None:
        if not callable(model):
            raise TypeError(f"model must be a NumPyro model function; got {model!r}.")
        self.model = model
        self._init_strategy = init_strategy
        self._target_accept = options.positive(target_accept_prob, "target_accept_prob", 1)

    def _traced(self, args: _Args, kwargs: _Keywords) -> TracedModel:
        return TracedModel(partial(self.model, *args, **(kwargs or {})))

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Sites | None = None,
        model_args: _Args = (),
        model_kwargs: _Keywords = None,
    ) -> State:
        """The first state of a chain, or of a chain for each of several keys.

        `init_params` is like a state's ``z``: the coefficients, and the other latent sites on their
        unconstrained scales.
        """
        model = self._traced(model_args, model_kwargs)
        if init_params is not None and (missing := sorted(set(model.places) - set(init_params))):
            raise ValueError(f"init_params lacks {missing}. Use init_strategy to give only some.")
        sampler = Sampler(model, self._target_accept)

        def begin(key: Array, given: Sites | None) -> State:
            key, spare = jax.random.split(key)
            x = model.ravel(given) if given else find_start(model, self._init_strategy, spare)
            return sampler.begin(key, x, num_warmup)

        state = jax.jit(begin if is_prng_key(rng_key) else jax.vmap(begin))(rng_key, init_params)
        finite = jnp.isfinite(state.potential_energy).all()
        if not isinstance(finite, Tracer) and not finite:
            raise ValueError(
                "The model's density or its gradient is not finite at any start that was tried. "
                "Check the data for NaN, and for values outside the likelihood's support."
            )
        return state

    def sample(self, state: State, model_args: _Args, model_kwargs: _Keywords) -> State:
        """The next state."""
        step = Sampler(self._traced(model_args, model_kwargs), self._target_accept).step
        due = survey_is_due(state.adapt_state.warmup.ravel()[0], state.i.ravel()[0])
        return (jax.vmap(step, (0, None)) if state.i.ndim else step)(state, due)

    def postprocess_fn(self, args: _Args, kwargs: _Keywords) -> Callable[[Sites], Sites]:
        """What turns a state's ``z`` into a draw."""
        model = self._traced(args, kwargs)

        def draw(z: Sites) -> Sites:
            x = model.ravel(z)
            inclusion = {f"{name}_inclusion": p for name, p in model.inclusion(x).items()}
            return inclusion | model.sites(x)

        return draw

    def get_diagnostics_str(self, state: State) -> str:
        """The text beside the progress bar."""
        tuning = state.adapt_state
        return (
            f"{state.num_steps} steps of size {tuning.step_size:.2e}, "
            f"{tuning.flips} flips and {tuning.swaps} swaps"
        )
