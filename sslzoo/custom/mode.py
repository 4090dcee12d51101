"""The mode of a user's own NumPyro model."""

import gc
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning

from sslzoo.callers import users_level
from sslzoo.core.jax_models.flat_model import TracedModel
from sslzoo.core.jax_models.reparam import Site, site_value
from sslzoo.core.search.ladder import RATIO
from sslzoo.custom.moves import proposals
from sslzoo.custom.proximal import ProximalAscent
from sslzoo.numerics.compiled import Floats
from sslzoo.progress import waiting

_ROUGH = 1e-2  # tolerances, in standard errors
_FINE = 1e-6
_MAX_RUNGS = 100


@dataclass(frozen=True)
class Mode:
    """The result of `find_mode`. ``mode["beta"]`` is short for ``mode.values["beta"]``.

    Attributes
    ----------
    values : dict of ndarray
        Every latent and deterministic site. SSL coefficients have exact zeros.
    log_posterior : float
        The log joint density, with constrained sites on NumPyro's unconstrained scales.
    n_iter : int
        The number of proximal gradient steps.
    converged : bool
        Whether the last ascent converged.
    """

    values: dict[str, NDArray[Any]]
    log_posterior: float
    n_iter: int
    converged: bool

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.values[name]

    @property
    def init_strategy(self) -> Callable[[Site], jax.Array | None]:
        """Starts a NumPyro sampler here: ``NUTS(model, init_strategy=mode.init_strategy)``."""
        return partial(site_value, values=self.values)


class _Finder:
    def __init__(self, model: TracedModel) -> None:
        self.model = model
        self.ascent = ProximalAscent(model)
        self.uncapped = self.ascent.uncapped
        self.is_coefficient = np.arange(model.size) < model.p
        self.information: Floats = np.ones(model.p)

    def _measure(self, x: Floats) -> Floats:
        """Update the curvature; return for each unit √m times its site's usual 1/se."""
        self.information = self.ascent.curvature(x, self.uncapped, np.arange(self.model.p))
        usual = np.zeros(self.model.sizes.size)
        for block in filter(len, self.model.blocks):
            usual[self.model.unit[block]] = self.information[block].mean()
        return np.sqrt(self.model.sizes * usual)

    def ladder(self) -> Floats:
        """Fit the other sites at β = 0, then raise the spike rates from 1/se to the model's.

        A spike at t/se zeroes t statistics below t. Until t reaches the size of the largest null
        statistic the other sites are held, or a noise scale among them would be chased to zero.
        """
        x: Floats = np.zeros(self.model.size)
        others = ~self.is_coefficient
        if not math.isfinite(self.ascent.evaluate(x, self.uncapped)[0]):
            raise ValueError(
                "The model's density is not finite at the start, where the coefficients are zero. "
                "Check the data for NaN, and for values outside the likelihood's support."
            )
        for free in (others & ~self.ascent.bounded, others):
            x, _ = self.ascent.climb(x, self.uncapped, free, self.information, _ROUGH)
        t = 1.0
        precision = self._measure(x)
        release = max(3.0, math.sqrt(2.0 * math.log(self.model.p)))
        for _ in range(_MAX_RUNGS):
            cap = t * precision
            previous = precision
            x, _ = self.ascent.climb(x, cap, self.is_coefficient, self.information, _ROUGH)
            lambda0 = np.asarray(self.ascent.evaluate(x, self.uncapped)[1].lambda0)
            done = (cap >= lambda0)[precision > 0].all()
            if t >= release or done:
                x, _ = self.ascent.climb(x, cap, others, self.information, _ROUGH)
                precision = self._measure(x)
            if done:
                break
            # While the noise scale is still falling, the rate rises with it at the same t.
            if (precision <= 1.1 * previous).all():
                t *= RATIO
        return x

    def polish(self, x: Floats) -> tuple[Floats, bool]:
        """Ascend in all sites at the model's own rates, then take moves while they gain."""
        everything = np.ones(self.model.size, dtype=bool)

        def ascend(x: Floats, tol: float) -> tuple[Floats, bool, float]:
            x, converged = self.ascent.climb(x, self.uncapped, everything, self.information, tol)
            return x, converged, self.ascent.evaluate(x, self.uncapped)[0]

        while True:
            x, converged, value = ascend(x, _FINE)
            if not converged:
                return x, False
            self._measure(x)
            for proposal in proposals(self.ascent, x, self.information):
                trial, converged, reached = ascend(proposal, _ROUGH)
                if converged and reached > value + 1e-6:
                    x = trial
                    break
            else:
                return x, True


def _fresh_view(value: object) -> object:
    return value.view() if isinstance(value, np.ndarray) else value


def _find(model: Callable[[], object]) -> Mode:
    with jax.enable_x64(True):
        finder = _Finder(TracedModel(model))
        x, converged = finder.polish(finder.ladder())
        value = finder.ascent.evaluate(x, finder.uncapped)[0]
        sites = finder.model.sites(jnp.asarray(x + 0.0))
        values = {name: np.array(site) for name, site in sites.items()}
        return Mode(values, value, finder.ascent.n_iter, converged)


def find_mode(model: Callable[..., object], /, *args: object, **kwargs: object) -> Mode:
    """Find a posterior mode, with exact zeros, of a NumPyro model of your own.

    It raises the spike's rate by steps up to the model's own, refitting all continuous sites as it
    goes, and then tries adding, dropping and swapping coefficients. The result is a good local
    mode. Constrained sites are optimised on NumPyro's unconstrained scales, so a scale's mode is
    that of its logarithm.

    Centre and scale the columns that the coefficients multiply. Write random effects as a scale
    times standard normals: with ``Normal(0, scale)`` the density is unbounded at scale 0.

    Parameters
    ----------
    model : callable
        The NumPyro model, which calls `ssl_prior` or `ssl_group_prior`.
    *args
        The model's positional arguments, such as the data.
    **kwargs
        The model's keyword arguments.

    Returns
    -------
    Mode
        ``mode["beta"]`` is the value of the site ``beta``, and ``mode.values`` is a dict of all
        latent and deterministic sites. ``mode.init_strategy`` starts `SpikeSlabHMC` or NUTS there.
        It also has ``log_posterior``, ``n_iter`` and ``converged``.

    Examples
    --------
    >>> import numpy as np, numpyro, sslzoo
    >>> def model(y):
    ...     beta = sslzoo.ssl_prior("beta", 3, theta=0.2)
    ...     numpyro.sample("y", numpyro.distributions.Normal(beta, 0.1), obs=y)
    >>> sslzoo.find_mode(model, np.array([0.1, 2.0, -0.1]))["beta"].round(1)
    array([0., 2., 0.])
    """
    # JAX remembers a NumPy array's conversion by its identity, whatever the precision then was.
    # Fresh views avoid that for the arguments, but not for arrays that the model closes over.
    keywords = {key: _fresh_view(x) for key, x in kwargs.items()}
    bound = partial(model, *map(_fresh_view, args), **keywords)
    with waiting("compiling the model and finding its mode"):
        try:
            mode = _find(bound)
        except (TypeError, ValueError, jax.errors.JaxRuntimeError) as error:
            if not re.search("(f|i|s|float|int)32", str(error)):
                raise
            mode = None
        if mode is None:  # out here, the traceback no longer holds the stale conversions
            jax.clear_caches()
            gc.collect()
            mode = _find(bound)
        gc.collect()  # nor must the caller's next 32-bit run meet ours
    if not mode.converged:
        warnings.warn(
            "find_mode did not converge. The density may be unbounded as a scale falls to zero: "
            "raise lambda0, or write random effects as a scale times standard normals. Columns "
            "that are not centred and scaled also slow it down.",
            ConvergenceWarning,
            stacklevel=users_level(),
        )
    return mode
