"""NumPy's .npy files."""

import numpy as np
import xarray as xr

from ..labels import unnamed_dims, variable_names
from ..mapped import MappedArray
from ..request import ReadRequest, damage_reported


def read(request: ReadRequest) -> xr.Dataset:
    with damage_reported(request.source, "a NumPy array of numbers"):
        mapped = np.load(request.path, mmap_mode="r")
    dims = unnamed_dims(mapped.ndim)
    array = MappedArray(
        request.path,
        mapped.offset,
        mapped.shape,
        mapped.dtype,
        "F" if np.isfortran(mapped) else "C",
    )
    values = request.lazily(array, dims).data
    if fields := mapped.dtype.names:
        columns = (xr.Variable(dims, values[field]) for field in fields)
        return xr.Dataset(dict(zip(variable_names(fields), columns, strict=True)))
    return xr.Dataset({"data": (dims, values)})
