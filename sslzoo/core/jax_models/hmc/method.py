"""The sampler as the method of a `ModelChain`."""

from jax import Array

from sslzoo.core.jax_models.flat_model import Sites, TracedModel
from sslzoo.core.jax_models.hmc.sampler import Sampler, State
from sslzoo.core.jax_models.hmc.tuning import survey_is_due
from sslzoo.core.jax_models.model_chain import Bound, Transitions
from sslzoo.core.jax_models.reparam import unconstrained


def hmc(bound: Bound, indicators: str | None, warmup: int, target_accept: float) -> Transitions:
    """The transitions of `SpikeSlabHMC`, for a model without indicators."""

    def sampler(data: Sites) -> Sampler:
        return Sampler(TracedModel(bound(data)), target_accept)

    def begin(data: Sites, start: Sites, key: Array) -> State:
        own = sampler(data)
        coefficients = {name: start[name] for name in own.model.coefficients}
        x = own.model.ravel(unconstrained(bound(data), start) | coefficients)
        return own.begin(key, x, warmup)

    def step(data: Sites, state: State) -> tuple[State, Sites]:
        return sampler(data).step(state, survey_is_due(state.adapt_state.warmup, state.i)), {}

    def sites(data: Sites, state: State) -> Sites:
        model = TracedModel(bound(data))
        return model.sites(model.ravel(state.z))

    return Transitions(begin, step, sites)
