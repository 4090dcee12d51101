"""The hand-over to ArviZ: the one module that knows its 0.23 line from its 1.x line."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sslzoo.core.draws import Labels, Variable
from sslzoo.hints import LabelArray, Names, Result, ResultLike
from sslzoo.numerics.compiled import Floats
from sslzoo.report.arviz import arviz

STATISTICS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


def coordinate(labels: Names) -> LabelArray:
    """Labels in a form that netCDF can store: all integers of 64 bits, or else all text."""
    if all(isinstance(x, int | np.integer) and not isinstance(x, bool) for x in labels):
        for kind in (np.int64, np.uint64):
            with suppress(OverflowError):
                return np.array(list(map(int, labels)), dtype=kind)  # type: ignore[arg-type]
    return np.array([str(label) for label in labels])


def fingerprint(arrays: Sequence[ArrayLike]) -> float:
    """A number that follows the arrays' values and order but, unlike a hash, bears rounding."""
    values = np.concatenate([[1.0], *map(np.ravel, arrays)])
    values = np.abs(values) + 0.5 * values  # positive, so nothing cancels, but the sign still shows
    return float(values @ (1.0 + np.arange(values.size) * 2**0.5 % 1))


def _plottable(name: str, values: Floats) -> Floats:
    """ArviZ's density plots fail on probabilities that differ from 1 only in their last digits."""
    if name.endswith("inclusion"):
        values = np.require(values, requirements="W")
        values[values > 1.0 - 1e-11] = 1.0
    return values


def dataset(
    variables: Mapping[str, Variable], coords: Mapping[str, Names], drawn: bool = True
) -> xr.Dataset:
    """An xarray Dataset. If `drawn`, each array has (chain, draw) before its named axes."""
    lead = ("chain", "draw") if drawn else ()
    data = xr.Dataset(
        {name: ((*lead, *dims), _plottable(name, x)) for name, (dims, x) in variables.items()}
    )
    return data.assign_coords(
        {
            dim: coordinate(coords[str(dim)]) if dim in coords else np.arange(size)
            for dim, size in data.sizes.items()
        }
    )


def data_groups(
    observed: Mapping[str, Variable], coords: Mapping[str, Names]
) -> dict[str, xr.Dataset]:
    """The observed data, and for survival times the flags of their events.

    ArviZ expects a likelihood and a replicate for each observed variable, so there the flags are
    a coordinate. It reads them from the group ``constant_data``, under the name of the times.
    """
    data = dataset(observed, coords, drawn=False)
    if "event" not in data:
        return {"observed_data": data}
    flags = data[["event"]].rename(event="y")
    return {"observed_data": data.set_coords("event"), "constant_data": flags}


def _counts_as_integers(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """ArviZ bins integers and smooths floats, so observed counts take their replicates' type."""
    for name in groups.keys() & {"posterior_predictive", "prior_predictive"}:
        observed = groups["observed_data"]
        if groups[name]["y"].dtype.kind == "i" and not (observed["y"] % 1).any():
            return {**groups, "observed_data": observed.assign(y=observed["y"].astype(np.int64))}
    return dict(groups)


def bundle(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, object]) -> Result:
    """ArviZ's own result: an InferenceData in 0.23 and a DataTree in 1.x."""
    groups = {name: group.assign_attrs(attrs) for name, group in groups.items()}
    groups = _counts_as_integers(groups)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=dict(attrs), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def posterior_of(result: ResultLike) -> xr.Dataset:
    """The posterior group, as a Dataset, of a result or of part of one."""
    group = getattr(result, "posterior", result)
    if group is result and hasattr(result, "prior"):
        raise TypeError("posterior must be a result of sample(); this one has only prior draws.")
    if isinstance(group, xr.DataTree):
        group = group.to_dataset()
    if not isinstance(group, xr.Dataset) or not {"chain", "draw"} <= set(group.dims):
        raise TypeError(f"posterior must be a result of sample(); got {type(result).__name__}.")
    return group


def groups_of(result: ResultLike) -> dict[str, xr.Dataset]:
    """Every group of a result, or of a bare posterior group."""
    if isinstance(result, xr.DataTree) and "posterior" in result.children:
        return {name: group.to_dataset() for name, group in result.children.items()}
    if isinstance(result, xr.Dataset | xr.DataTree):
        return {"posterior": posterior_of(result)}
    return dict(result)


def check_labels(group: xr.Dataset, labels: Labels) -> None:
    """Refuse a group whose draws mean something else than those of a fit with these labels."""
    for dim, plural in {
        labels.axis: "features",
        "response": "responses",
        "class": "classes",
        "cut": "grades",
    }.items():
        if not np.array_equal(group.coords.get(dim, []), coordinate(labels.coords.get(dim, []))):
            raise ValueError(f"posterior has other {plural} than this fit. Use the fit's own.")
    if (family := group.attrs.get("family", labels.family)) != labels.family:
        raise ValueError(
            f"posterior is of another model ({family}) than this fit ({labels.family}). "
            "Use the fit's own."
        )
    own = fingerprint(labels.layout)
    if not math.isclose(group.attrs.get("layout", own), own, rel_tol=1e-11):
        raise ValueError(
            "posterior is of a fit with other groups, knots, components or treatment coding. "
            "Use the fit's own."
        )


def draws_of(result: ResultLike, labels: Labels) -> xr.Dataset:
    """The posterior group of a result, checked, with (chain, draw) as its first axes."""
    group = posterior_of(result)
    check_labels(group, labels)
    return group.transpose("chain", "draw", ...)


def new_responses(y: Floats, **columns: Names) -> xr.DataArray:
    """Draws with the axes (chain, draw, observation), and then any axis that `columns` labels."""
    return dataset({"y": Variable(("observation", *columns), y)}, columns)["y"]
