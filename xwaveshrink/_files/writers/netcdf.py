"""Writing netCDF-4, which holds all that a Dataset does."""

import json
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._checks import listed, require

# These say what stored numbers mean. The other keys say how the input's own format laid them out.
_MEANINGS = (
    *("dtype", "units", "calendar", "scale_factor", "add_offset", "_FillValue", "missing_value"),
    *("_Unsigned", "coordinates", "grid_mapping", "bounds", "cell_measures", "formula_terms"),
)


class NetCDF:
    dtype: str | None = None

    def check(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable]
    ) -> None:
        require("netCDF4", "netcdf", "writing netCDF")
        if odd := [name for name in data.variables if data.variables[name].dtype.kind in "cV"]:
            raise ValueError(f"netCDF cannot hold the type of {listed(odd)}; write a .zarr store")

    def write(
        self, data: xr.Dataset, results: Sequence[Hashable], dims: Sequence[Hashable], path: Path
    ) -> list[str]:
        data = data.copy()
        unlimited = {*data.encoding.get("unlimited_dims", ())} & {*data.dims}
        data.attrs, data.encoding = _storable(data.attrs), {"unlimited_dims": unlimited}
        for variable in data.variables.values():
            variable.attrs = _storable(variable.attrs)
            kept = () if variable.dtype.kind in "OSTU" else _MEANINGS
            variable.encoding = {k: v for k, v in variable.encoding.items() if k in kept}
            if variable.encoding.get("_FillValue") is not None:  # xarray writes only one code.
                variable.encoding.pop("missing_value", None)
            if variable.dtype == np.float16:  # netCDF's smallest float has 32 bits.
                variable.encoding["dtype"] = np.float32
        data.to_netcdf(path, engine="netcdf4")
        return []


def _storable(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """netCDF's attributes are text, numbers and flat lists of either. The rest becomes JSON."""

    def is_plain(value: Any) -> bool:
        items = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
        return all(isinstance(item, str | bytes) for item in items) or all(
            isinstance(item, int | float | np.number) and not isinstance(item, bool)
            for item in items
        )

    return {k: v if is_plain(v) else json.dumps(v, default=str) for k, v in attrs.items()}
