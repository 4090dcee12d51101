"""The hand-over to ArviZ: the one module that knows its 0.23 line from its 1.x line."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import arviz
import numpy as np
import xarray as xr

from sslzoo.core.chains import Variable

STATISTICS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


def coordinate(labels: Sequence[Hashable]) -> Any:
    """Labels in a form that netCDF can store: all integers, or else all text."""
    if all(isinstance(x, int | np.integer) and not isinstance(x, bool) for x in labels):
        return np.array(labels, dtype=np.int64)
    return np.array([str(label) for label in labels])


def fingerprint(arrays: Sequence[Any]) -> float:
    """A number that follows the arrays' values and order but, unlike a hash, bears rounding."""
    values = np.concatenate([[1.0], *map(np.ravel, arrays)])
    values = np.abs(values) + 0.5 * values  # positive, so nothing cancels, but the sign still shows
    return float(values @ (1.0 + np.arange(values.size) * 2**0.5 % 1))


def dataset(
    variables: Mapping[str, Variable], coords: Mapping[str, Sequence[Hashable]], drawn: bool = True
) -> Any:
    """An xarray Dataset. If `drawn`, each array has (chain, draw) before its named axes."""
    lead = ("chain", "draw") if drawn else ()
    data = xr.Dataset({name: ((*lead, *dims), x) for name, (dims, x) in variables.items()})
    return data.assign_coords(
        {
            dim: coordinate(coords[dim]) if dim in coords else np.arange(size)
            for dim, size in data.sizes.items()
        }
    )


def bundle(groups: Mapping[str, Any], attrs: Mapping[str, Any]) -> Any:
    """ArviZ's own result: an InferenceData in 0.23 and a DataTree in 1.x."""
    groups = {name: group.assign_attrs(attrs) for name, group in groups.items()}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=dict(attrs), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def posterior_of(result: Any) -> Any:
    """The posterior group, as a Dataset, of a result or of part of one."""
    group = getattr(result, "posterior", result)
    if isinstance(group, xr.DataTree):
        group = group.to_dataset()
    if not isinstance(group, xr.Dataset) or not {"chain", "draw"} <= set(group.dims):
        raise TypeError(f"posterior must be a result of sample(); got {type(result).__name__}.")
    return group
