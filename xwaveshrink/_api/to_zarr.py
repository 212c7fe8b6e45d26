"""The public function `to_zarr`."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from .._checks import check_flag, check_number
from .._engine import Shrink
from .._labelled.containers import Variables
from .._labelled.methods import AnyMethod
from .._labelled.options import AnyNoise, Boundary, Dims, Levels, Options, Sigma, Wavelet
from .._store.contents import Computation
from .._store.folder import StoreLike, resolve
from .._store.writing import Destination, write
from .calls import public


@public()
def to_zarr(
    data: xr.DataArray | xr.Dataset,
    store: StoreLike,
    dim: Dims | None = None,
    *,
    method: AnyMethod | None = None,
    wavelet: Wavelet | None = None,
    levels: Levels | None = None,
    transform: str | None = None,
    boundary: Boundary | None = None,
    noise: AnyNoise | None = None,
    sigma: Sigma | None = None,
    pool: Dims | None = None,
    across: Dims | None = None,
    fit: xr.Dataset | None = None,
    fill_gaps: bool = False,
    at: ArrayLike | None = None,
    variables: Variables = None,
    keep_attrs: bool | None = None,
    coverage: float | None = None,
    group: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    encoding: Mapping[Any, Any] | None = None,
    zarr_format: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool | None = None,
) -> Any:
    """Denoise into a zarr store, chunk by chunk, so that a job that is stopped can resume.

    The root attribute ``waveshrink_status`` is "incomplete" until the last chunk is written, and
    unwritten parts read as NaN. `open_fit` returns the fit. Chunks that do not suit the work, such
    as one map for each time, are rechunked in scratch space within the store.

    Parameters
    ----------
    data : DataArray or Dataset
        Never modified. An array with no name is stored as ``denoised``.
    store : path, URL or zarr store
        Such as a folder, ``"s3://bucket/clean.zarr"``, or a store of obstore or icechunk. What is
        written must not hold the input.
    {dim}
    {options}
    {across}
    {fit}
    {fill_gaps}
    {at}
    {variables}
    {keep_attrs}
    coverage : float, optional
        Also store ``<name>_sd``, ``<name>_lower`` and ``<name>_upper``, as `posterior` gives them.
    group : str, optional
        The group to write, such as ``"clean"`` or ``"runs/7"``. The store's other groups are kept.
    storage_options : mapping, optional
        For a URL, the options of its fsspec file system, such as keys and an endpoint.
    encoding : mapping, optional
        By variable name, as for xarray's ``to_zarr``; ``shards`` works too. For a DataArray it may
        be that one variable's. By default the store's chunks are the input's largest. A value that
        the encoding cannot hold raises ValueError.
    zarr_format : {2, 3}, optional
        By default 3, or that of the store that is resumed or that holds `group`.
    overwrite : bool, default False
        Replace an existing zarr store or group, once the new one is complete. Until then the old
        one is kept, so there must be room for both. Any other folder is never replaced.
    resume : bool, default False
        Finish an incomplete store with its own fit, writing only what is missing. With no store
        it starts afresh, and a complete one is left alone. Settings and input must be the same.
        It also finishes a call with `overwrite` that was stopped. It deletes nothing else.
    progress : bool, optional
        Whether to show progress bars; by default, only in a terminal or notebook.

    Returns
    -------
    DataArray or Dataset
        The stored result, opened lazily, of the type of `data`.

    Warns
    -----
    WaveshrinkWarning
        As `denoise` does in memory, as soon as the fit is known.
    """
    if isinstance(data, xr.DataTree):
        raise TypeError(
            "to_zarr writes a DataArray or Dataset; call it on each node's Dataset, from the root "
            "down, with group=node.path"
        )
    if check_flag("overwrite", overwrite) & check_flag("resume", resume):
        raise ValueError("overwrite=True and resume=True contradict each other; choose one")
    if zarr_format not in (None, 2, 3):
        raise ValueError(f"zarr_format={zarr_format!r} is not known; choose from 2, 3")
    shrink = Shrink(
        fill_gaps, None if coverage is None else check_number("coverage", coverage, 0, 1)
    )
    request = Computation(dim, variables, Options.of(locals()), shrink, at, keep_attrs)
    folder = resolve(store, group, storage_options)
    destination = Destination(folder, encoding or {}, zarr_format, overwrite, resume, progress)
    return write(data, request, destination)
