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
from sslzoo.core.jax_models.flat_model import Sites, TracedModel
from sslzoo.core.jax_models.hmc.sampler import Sampler, State
from sslzoo.core.jax_models.hmc.tuning import survey_is_due
from sslzoo.custom.start import Strategy, find_start

_Args = tuple[object, ...]
_Keywords = Mapping[str, object] | None


class SpikeSlabHMC(MCMCKernel):
    """A sampler for any NumPyro model that calls `ssl_prior` or `ssl_group_prior`.

    Give it to NumPyro's ``MCMC`` in place of NUTS, which crosses between the spike and the slab
    only by chance. Each iteration is a Hamiltonian update of all sites, followed by proposals to
    add, drop and swap coefficients. It needs only the model's gradient, tunes itself in warm-up,
    and targets the exact posterior.

    The draws hold every latent and deterministic site. For coefficients named ``beta`` they also
    hold ``beta_inclusion``, the probability that each is in the slab given the draw; its mean is
    the posterior probability that the effect is real. The group prior has one for each group, in
    the order of the sorted labels. A site of the model's own with that name is kept instead.

    Parameters
    ----------
    model : callable
        The NumPyro model. Its latent sites must all be continuous.
    init_strategy : callable, optional
        Where the chains start: one of NumPyro's strategies, or ``find_mode(...).init_strategy``,
        which helps if warm-up is slow to find the signals. By default the coefficients start at
        zero, and the other sites at random as for NUTS.
    target_accept_prob : float, default=0.8
        The acceptance rate that the Hamiltonian update is tuned to. Raise it if there are
        divergences.

    Examples
    --------
    A real analysis needs longer chains, and several of them.

    >>> import jax, numpy as np, numpyro, numpyro.distributions as dist, sslzoo
    >>> def model(y):
    ...     numpyro.sample("y", dist.Normal(sslzoo.ssl_prior("beta", 3, theta=0.2), 0.1), obs=y)
    >>> kernel = sslzoo.SpikeSlabHMC(model)
    >>> mcmc = numpyro.infer.MCMC(kernel, num_warmup=100, num_samples=100, progress_bar=False)
    >>> mcmc.run(jax.random.PRNGKey(0), np.array([0.1, 2.0, -0.1]))
    >>> (mcmc.get_samples()["beta_inclusion"].mean(axis=0) > 0.5).tolist()
    [False, True, False]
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
        """The first state of a chain. NumPyro's ``MCMC`` calls it.

        Parameters
        ----------
        rng_key : jax.Array
            A random key, or several for a chain each.
        num_warmup : int
            The number of iterations in which the sampler tunes itself.
        init_params : dict, optional
            Starting values of all latent sites, like a state's ``z``: the coefficients, and the
            others on their unconstrained scales. To give only some, use `init_strategy`.
        model_args : tuple
            The model's positional arguments.
        model_kwargs : dict, optional
            Its keyword arguments.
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
        """The state after one more iteration. NumPyro's ``MCMC`` calls it.

        Parameters
        ----------
        state : State
            The result of `init`, or of the last call.
        model_args : tuple
            The model's positional arguments.
        model_kwargs : dict or None
            Its keyword arguments.
        """
        step = Sampler(self._traced(model_args, model_kwargs), self._target_accept).step
        due = survey_is_due(state.adapt_state.warmup.ravel()[0], state.i.ravel()[0])
        return (jax.vmap(step, (0, None)) if state.i.ndim else step)(state, due)

    def postprocess_fn(self, args: _Args, kwargs: _Keywords) -> Callable[[Sites], Sites]:
        """The function that turns a state's ``z`` into a draw. NumPyro's ``MCMC`` calls it.

        Parameters
        ----------
        args : tuple
            The model's positional arguments.
        kwargs : dict or None
            Its keyword arguments.
        """
        model = self._traced(args, kwargs)

        def draw(z: Sites) -> Sites:
            x = model.ravel(z)
            inclusion = {f"{name}_inclusion": p for name, p in model.inclusion(x).items()}
            return inclusion | model.sites(x)

        return draw

    def get_diagnostics_str(self, state: State) -> str:
        """The text beside the progress bar. NumPyro's ``MCMC`` calls it.

        Parameters
        ----------
        state : State
            The chain's present state.
        """
        tuning = state.adapt_state
        return (
            f"{state.num_steps} steps of size {tuning.step_size:.2e}, "
            f"{tuning.flips} flips and {tuning.swaps} swaps"
        )
