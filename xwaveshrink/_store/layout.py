"""The store's format: its state, its empty arrays, and its fit.

A store passes through the stages in `STAGES`. Each is recorded only once all of it is written, and
whatever follows the last recorded stage is redone or checked on resuming.
"""

import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import dask.array
import xarray as xr
import zarr
from zarr.core.sync import sync
from zarr.storage import StorePath

from .._labelled.containers import split_fits
from .._labelled.settings import parse, record
from . import places

STATUS, RECORD, FIT_GROUP = "waveshrink_status", "waveshrink_store", "waveshrink_fit"
STAGES = ("started", "laid out", "fitted", "complete")

METADATA = ("zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata")
# Of the chunks and codecs of the file that the input came from, which may be of another format.
_STORAGE_ENCODINGS = (
    *("chunks", "shards", "compressor", "compressors", "filters", "serializer", "codecs"),
    *("fill_value", "chunk_key_encoding", "write_empty_chunks"),
)


class State(NamedTuple):
    """What a store says of itself."""

    status: str
    record: dict[str, Any]
    zarr_format: int

    def has_reached(self, stage: str) -> bool:
        reached = "complete" if self.status == "complete" else self.record["stage"]
        return STAGES.index(reached) >= STAGES.index(stage)


def read_fit(place: StorePath) -> xr.Dataset:
    state = read_state(place)
    if not state.has_reached("fitted"):
        raise ValueError(
            f"{places.describe(place)} was stopped before its fit was stored; "
            "finish it with resume=True"
        )
    if not state.record["has_fit"]:
        raise ValueError(
            f"{places.describe(place)} was made with method='continuous', which has no reusable fit"
        )
    with quiet():
        fit = xr.open_zarr(place / FIT_GROUP, chunks=None, consolidated=False).load()
    split_fits(fit)
    return fit.drop_encoding()


def read_state(
    store: places.StoreLike,
    group: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> State:
    place = places.resolve(store, group, storage_options, read_only=True)
    if not places.entries(place):
        raise FileNotFoundError(f"there is no store at {places.describe(place)}")
    if (state := find_state(place)) is None:
        raise ValueError(
            f"{places.describe(place)} was not written by xwaveshrink's to_zarr or denoise command"
        )
    return state


def find_state(place: StorePath) -> State | None:
    if not is_zarr(place):
        return None
    root = _root(place)
    if RECORD not in root.attrs:
        return None
    return State(
        str(root.attrs.get(STATUS)), parse(root.attrs[RECORD], "store"), root.metadata.zarr_format
    )


def is_stale(place: StorePath) -> bool:
    """Whether a complete store's consolidated metadata lag behind."""
    if "zarr.json" in places.entries(place):
        return _stored_text(place / "zarr.json").count('"node_type"') < 2
    return '"complete"' not in _stored_text(place / ".zmetadata")


def _stored_text(place: StorePath) -> str:
    found = sync(place.get())
    return "" if found is None else found.to_bytes().decode(errors="replace")


def is_zarr(place: StorePath) -> bool:
    return bool({"zarr.json", ".zgroup", ".zarray"} & set(places.entries(place)))


def is_blank(place: StorePath) -> bool:
    """Whether there is nothing to lose: no files, or only the start of a group of ours."""
    names = set(places.entries(place))
    return not names or (names == {".zattrs"} and RECORD in _stored_text(place / ".zattrs"))


def start(place: StorePath, description: Mapping[str, Any], zarr_format: int) -> None:
    """Claim the store, then empty it. At no moment does it look complete, or like a stranger's."""
    attrs = state_attributes(description, "started")
    names = places.entries(place)
    if is_zarr(place):
        # Readers trust this copy of the metadata above the rest.
        sync((place / ".zmetadata").delete())
        _write_root(place, attrs, 3 if "zarr.json" in names else 2)
    for name in names:
        if name not in METADATA:
            places.remove(place / name)
    _write_root(place, attrs, zarr_format)
    for name in set(names) & set(METADATA) - (
        {"zarr.json"} if zarr_format == 3 else {".zgroup", ".zattrs"}
    ):
        sync((place / name).delete())


def lay_out(
    place: StorePath,
    results: xr.Dataset,
    written: list[Hashable],
    encoding: Mapping[Any, Mapping[str, Any]],
    description: Mapping[str, Any],
    zarr_format: int,
) -> Any:
    """Write the metadata and what is in memory; return the task that copies the rest.

    The variables in `written` get empty arrays, which read as NaN.
    """
    template = results.copy()
    for name, variable in template.variables.items():
        variable.encoding = {
            k: v for k, v in variable.encoding.items() if k not in _STORAGE_ENCODINGS
        }
        own = encoding.get(name, {})
        grid = own.get("shards") or own.get("chunks")
        if name in written:
            variable.data = dask.array.empty(variable.shape, dtype=variable.dtype, chunks=-1)
        elif variable.chunks is not None:
            variable.data = variable.data.rechunk(grid or variable.data.chunksize)
    template.attrs = {**results.attrs, **state_attributes(description, "started")}
    options: dict[str, Any] = {
        "mode": "a",
        "consolidated": False,
        "zarr_format": zarr_format,
        "compute": False,
    }
    with quiet():
        rest = template.drop_vars(written).to_zarr(
            place, encoding={k: v for k, v in encoding.items() if k not in written}, **options
        )
        # The results go in apart, to stay unwritten, and so need links to their coordinates.
        bare = xr.Dataset(
            {name: template.variables[name] for name in written}, attrs=_root(place).attrs.asdict()
        )
        for name in written:
            if others := [str(c) for c in results[name].coords if c not in results.dims]:
                bare.variables[name].attrs["coordinates"] = " ".join(others)
        bare.to_zarr(
            place, encoding={name: encoding[name] for name in written}, safe_chunks=False, **options
        )
    return rest


def write_fit(place: StorePath, fit: xr.Dataset, zarr_format: int) -> None:
    with quiet():
        fit.to_zarr(place / FIT_GROUP, mode="w", consolidated=False, zarr_format=zarr_format)  # type: ignore[call-overload]


def advance(place: StorePath, description: Mapping[str, Any], stage: str) -> None:
    with quiet():
        _root(place).attrs.update(state_attributes(description, stage))
        zarr.consolidate_metadata(place)


def open_results(place: StorePath) -> xr.Dataset:
    with quiet():
        return xr.open_zarr(place, consolidated=False)


def state_attributes(description: Mapping[str, Any], stage: str) -> dict[str, str]:
    status = "complete" if stage == "complete" else "incomplete"
    return {
        STATUS: status,
        RECORD: record({**description, "stage": "fitted" if stage == "complete" else stage}),
    }


@contextmanager
def quiet() -> Iterator[None]:
    """Zarr warns that consolidated metadata and string types are not yet in its format 3."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore",
            ".*(Consolidated metadata|does not have a Zarr V3 spec|not recognized as a component)",
        )
        yield


def _root(place: StorePath) -> Any:
    options: dict[str, Any] = {
        "mode": "r" if place.read_only else "r+",
        "zarr_format": 3 if "zarr.json" in places.entries(place) else 2,
    }
    try:
        return zarr.open_group(place, use_consolidated=False, **options)
    except (ValueError, FileNotFoundError):  # The store may be a single array.
        return zarr.open_array(place, **options)


def _write_root(place: StorePath, attrs: dict[str, str], zarr_format: Any) -> None:
    metadata = zarr.core.group.GroupMetadata(attributes=attrs, zarr_format=zarr_format)
    files = metadata.to_buffer_dict(zarr.core.buffer.default_buffer_prototype())
    # In format 2 the attributes go first, so that there is never a group without them.
    for name in sorted(files):
        sync((place / name).set(files[name]))
