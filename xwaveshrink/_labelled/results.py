"""Running a call on each of its variables, and labelling what comes back."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from .._checks import listed
from .._continuous import ContinuousDictionary
from .._engine import Shrink
from .._methods import METHODS, Method
from . import advice
from .containers import Item, with_results
from .options import usable_dims
from .problem import Problem
from .records import ATTRIBUTE, record
from .values import Values, forget_chunk_encodings, with_nodata

_LONG_NAMES = {
    "sd": "posterior standard deviation",
    "lower": "lower bound of the {:.4g}% interval",
    "upper": "upper bound of the {:.4g}% interval",
    "noise_sd": "standard deviation of the noise",
    "probability": "posterior probability of signal",
}


def problems_of(items: list[Item], sequences: bool | None = False) -> list[Problem]:
    """Check everything before any work. `sequences` says whether there must be no transform."""
    problems = [Problem(item.array, item.dims, item.options) for item in items]
    is_sequence = not problems[0].settings.banks
    if is_sequence and sequences is False:
        raise ValueError("transform='none' is for threshold; choose from 'stationary', 'decimated'")
    advice.warn_of_sigma(map(advice.sigma_over_spread, problems))
    if not is_sequence:
        first, settings = items[0], problems[0].settings
        advice.warn_of_labels((item.array for item in items), settings.dims)
        if first.options.levels is None and first.options.fit is None:
            advice.warn_of_starving(settings, first.array.sizes)
    return problems


def check_bayesian(method: Method, wanted: str) -> None:
    if not method.bayesian:
        names = [*(kind.name for kind in METHODS if kind.bayesian), ContinuousDictionary.name]
        raise ValueError(
            f"method {method.name!r} has no {wanted}; those that do are {listed(names)}"
        )


def shrink_problems(
    problems: list[Problem], shrink: Shrink, keep_attrs: bool | None
) -> list[xr.Dataset]:
    results = [
        labelled(problem.values, problem.shrunk(shrink), problem.description, shrink, keep_attrs)
        for problem in problems
    ]
    advice.warn_of_status(problems[0], (problem.status for problem in problems))
    return results


def labelled(
    values: Values,
    outputs: Mapping[Any, xr.Variable],
    description: Mapping[str, Any],
    shrink: Shrink,
    keep_attrs: bool | None,
    coords: Any = None,
) -> xr.Dataset:
    extra = {"fill_gaps": bool(shrink.fill_gaps)} | (
        {"coverage": shrink.coverage} if shrink.coverage else {}
    )
    text = record({**description, **extra})
    variables = dressed_outputs(values, outputs, text, shrink, keep_attrs)
    coords = values.original.coords if coords is None else coords
    result = xr.Dataset(
        variables, _free_of(coords, variables, len(variables) > 1), {ATTRIBUTE: text}
    ).copy()
    forget_chunk_encodings(result.variables)
    return result


def dressed_outputs(
    values: Values,
    outputs: Mapping[Any, xr.Variable],
    text: str,
    shrink: Shrink,
    keep_attrs: bool | None,
) -> dict[Any, xr.Variable]:
    attrs = values.attributes(keep_attrs, text)
    subject = attrs.get("long_name", values.original.name)
    variables = {}
    for name, output in outputs.items():
        own: dict[Hashable, Any] = attrs if name == "estimate" else dict(output.attrs)
        if name in _LONG_NAMES:
            title = _LONG_NAMES[name].format(100 * (shrink.coverage or 0))
            own = {"long_name": title if subject is None else f"{subject}, {title}"}
        has_units = name in ("estimate", "sd", "lower", "upper", "noise_sd", "sigma")
        if has_units:
            packing = (
                ("scale_factor", "add_offset") if name in ("lower", "upper") else ("scale_factor",)
            )
            own = own | {
                key: attrs[key] for key in ("units", "grid_mapping", *packing) if key in attrs
            }
        variables[name] = values.dressed(output, own, has_units)
        if name == "estimate":
            variables[name] = with_nodata(variables[name], values.original)
    return variables


def as_given(
    data: Any, items: list[Item], results: list[xr.Dataset], keep_attrs: bool | None, at: Any = None
) -> Any:
    """The results in the input's own kind of container. A lone estimate is a DataArray."""
    if not isinstance(data, xr.DataArray):
        if at is not None:
            data = _at_new_labels(data, items, results[0])
        return with_results(data, items, (r.data_vars.variables for r in results), keep_attrs)
    result = results[0]
    if len(result.data_vars) > 1:
        return result
    estimate = result["estimate"]
    if "estimate" in data.coords:
        estimate = xr.DataArray(estimate.variable, data.coords)
    estimate.name = data.name
    return estimate


def _free_of(coords: Any, variables: Mapping[Any, xr.Variable], strict: bool) -> Any:
    taken = [name for name in variables if name in coords]
    if taken and strict:
        raise ValueError(
            f"the result has variables named {listed(taken)}; rename those coordinates"
        )
    return coords.to_dataset().drop_vars(taken).coords if taken else coords


def _at_new_labels(data: Any, items: list[Item], result: xr.Dataset) -> xr.Dataset:
    (dim,) = usable_dims(items[0].dims, items[0].array.sizes)
    if isinstance(data, xr.DataTree):
        raise TypeError("at= works on a DataArray or Dataset; use it on each node's Dataset")
    # What else lies along the old labels has no values at the new ones.
    return data.drop_dims(dim).assign_coords({dim: result.variables[dim]})
