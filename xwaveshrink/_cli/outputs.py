"""Where the command's result goes: into a zarr store, or through one into a file."""

import argparse
import mimetypes
import tempfile
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from .._api.denoise import denoise, posterior
from .._api.fit import fit
from .._api.to_zarr import to_zarr
from .._checks import listed
from .._files.request import is_url
from .._files.writers import WRITERS, Writer, pixels, writer_for
from .._files.writers.pixels import PixelType
from .._files.writers.tiff import Tiff
from .._labelled.containers import arrays_of, split_fits
from .._labelled.records import ATTRIBUTE, parse
from .._labelled.values import with_nodata
from .._plots import report
from .._store import DifferentJob, is_zarr, read_state
from .._store.fits import read as read_fit

# Whoever gives one of these names expects that format, and not a folder with a zarr store in it.
_NOT_WRITTEN = {
    *(".abf", ".edf", ".bdf", ".gdf", ".fif", ".set", ".eeg", ".vhdr", ".nwb", ".smr", ".tdms"),
    *(".h5", ".hdf", ".hdf5", ".he5", ".h5ad", ".npy", ".npz", ".mat", ".pkl", ".rds", ".dat"),
    *(".xlsx", ".xls", ".ods", ".parquet", ".feather", ".arrow", ".asc", ".raw", ".gz", ".bz2"),
    *(".nii", ".dcm", ".mrc", ".czi", ".nd2", ".lif", ".ims", ".btf", ".fits", ".jp2"),
    *(".grib", ".grb", ".grib2", ".gpkg", ".img", ".mseed", ".sac", ".sgy", ".segy", ".flac"),
    *(extension for extension in mimetypes.types_map if len(extension) > 3),
}
# The fits of so many variables are described and drawn.
_SHOWN_FITS = 3
# Variables are worked on in memory if each is this short, and those not yet loaded this small.
_SHORT_SIZE, _SMALL_BYTES = 2**20, 2**27


class Outcome(NamedTuple):
    result: xr.Dataset
    fits: dict[str | None, xr.Dataset]  # by variable; none for a method that has no fit
    settings: dict[str, Any]
    notes: list[str]  # on what the output lost


@dataclass(frozen=True)
class Store:
    arguments: argparse.Namespace

    @contextmanager
    def written(
        self, data: xr.Dataset, names: list[Hashable], options: dict[str, Any]
    ) -> Iterator[Outcome]:
        store, group = self.arguments.output, self.arguments.output_group
        overwrite, resume = self.arguments.overwrite, self.arguments.resume
        options = options | {"group": group}
        if Path(store).name.lower().endswith(".ome.zarr"):
            options["zarr_format"] = options["zarr_format"] or 3
            data = pixels.described(data, names, options["zarr_format"])
            if options["zarr_format"] == 2:  # OME-Zarr asks for chunks in nested folders.
                nested = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
                options["encoding"] = dict.fromkeys(names, nested)
        try:
            try:
                result = to_zarr(
                    data, store, resume=resume, overwrite=overwrite and not resume, **options
                )
            except (DifferentJob, FileExistsError):
                # With both flags, a store that holds another job is replaced.
                if not (overwrite and resume):
                    raise
                result = to_zarr(data, store, overwrite=True, **options)
            yield _outcome(result, store, group)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("run the same command with --resume to go on") from None


@dataclass(frozen=True)
class File:
    """Long variables go through a temporary store, which many workers can write at once."""

    arguments: argparse.Namespace
    path: Path
    writer: Writer

    @contextmanager
    def written(
        self, data: xr.Dataset, names: list[Hashable], options: dict[str, Any]
    ) -> Iterator[Outcome]:
        writer = self.writer
        if self.arguments.dtype == "same":
            writer = Tiff(PixelType.of(data.variables[names[0]]))
        writer.check(data, names, options["dim"])
        advice = "nothing was written, and only zarr output can resume; run the same command again"
        try:
            with _scratch_beside(self.path) as folder:
                outcome = self._write(writer, data, names, options, folder)
                _check_free(self.path, self.arguments.overwrite)  # The work may have taken hours.
                (folder / self.path.name).replace(self.path)
                advice = f"{self.arguments.output} is complete, but there is no picture"
                yield outcome
        except KeyboardInterrupt:
            raise KeyboardInterrupt(advice) from None

    def _write(
        self,
        writer: Writer,
        data: xr.Dataset,
        names: list[Hashable],
        options: dict[str, Any],
        folder: Path,
    ) -> Outcome:
        variables = [data.variables[name] for name in names]
        is_at_hand = sum(v.nbytes for v in variables if v.chunks is not None) <= _SMALL_BYTES
        is_at_hand &= all(variable.size <= _SHORT_SIZE for variable in variables)
        # A store costs a fraction of a second for each variable, however short.
        if len(names) > _SHOWN_FITS and is_at_hand and not self.arguments.scheduler:
            outcome = _in_memory(data, names, options)
        else:
            store = str(folder / "result.zarr")
            # The store is read only once, so compressing it would cost more than it saves.
            typed = {"dtype": writer.dtype} if writer.dtype else {}
            encoding = {
                name: {"compressors": None, **typed, "_FillValue": np.nan} for name in names
            }
            outcome = _outcome(to_zarr(data, store, encoding=encoding, **options), store, None)
        # A store lists its variables in no set order.
        stored = outcome.result
        spreads = [f"{name}_{part}" for name in names for part in ("sd", "lower", "upper")]
        added = dict.fromkeys([*spreads, *sorted(map(str, stored.data_vars))])
        results = [*names, *(name for name in added if name in stored and name not in data)]
        # The rest is taken from the input, which keeps its order and its types.
        plain = {name: _plain(stored.variables[name]) for name in results}
        for name, array in arrays_of(data[names]).items():
            plain[name] = with_nodata(plain[name], array)
        result = data.assign(plain)
        with dask.config.set(scheduler="threads"):
            notes = writer.write(result, results, options["dim"], folder / self.path.name)
        return outcome._replace(result=result, notes=notes)


def _in_memory(data: xr.Dataset, names: list[Hashable], options: dict[str, Any]) -> Outcome:
    data = data.assign({name: data.variables[name].compute() for name in names})
    options = {k: v for k, v in options.items() if k not in ("zarr_format", "progress")}
    coverage, fill_gaps = options.pop("coverage"), options.pop("fill_gaps")
    has_fit = options["method"] != "continuous"
    if coverage is not None:
        result = posterior(data, fill_gaps=fill_gaps, coverage=coverage, **options)
    else:
        result = denoise(data, fill_gaps=fill_gaps, **options)
    settings = parse(result[names[0]].attrs[ATTRIBUTE].rpartition("\n")[2], "result")
    options["variables"] = names[:_SHOWN_FITS]
    with warnings.catch_warnings(action="ignore"):  # They were given above.
        return Outcome(result, split_fits(fit(data, **options)) if has_fit else {}, settings, [])


def output_for(arguments: argparse.Namespace) -> Store | File:
    """Chosen by the extension, and checked before any work."""
    name, path = arguments.output, _resolved(arguments.output)
    writer = writer_for(Path(name))
    if arguments.dtype and not isinstance(writer, Tiff):
        raise ValueError(f"--dtype is for TIFF, which {name} is not; leave it out")
    is_other = Path(name).suffix.lower() in _NOT_WRITTEN
    # An existing store stays one, whatever it is called.
    if not (writer or is_other) or (not path.is_file() and is_zarr(name)):
        return Store(arguments)
    if writer is None or is_url(name):
        raise ValueError(
            f"cannot write {name}; OUT is a zarr store, or a local file that ends in "
            + ", ".join(WRITERS)
        )
    if arguments.output_group is not None or arguments.zarr_format is not None:
        raise ValueError(f"--output-group and --zarr-format are for zarr, which {name} is not")
    _check_file(name, arguments.overwrite, [arguments.input])
    return File(arguments, path, writer)


def picture_path(arguments: argparse.Namespace) -> Path:
    if Path(arguments.plot).suffix.lower().lstrip(".") not in (known := report.formats()):
        raise ValueError(f"--plot {arguments.plot} must end in one of {listed(known)}")
    # A job that resumes draws its own picture again.
    may_replace = arguments.overwrite or arguments.resume
    _check_file(arguments.plot, may_replace, [arguments.input, arguments.output])
    return _resolved(arguments.plot)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name, whose file takes the place of `path` once it is whole."""
    with _scratch_beside(path) as folder:
        yield folder / path.name
        (folder / path.name).replace(path)


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    """A folder on the same disk, so that a rename from it is one step."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(
        ".partial", f"{path.name[:64]}.", path.parent, ignore_cleanup_errors=True
    ) as folder:
        yield Path(folder)


def _resolved(name: str) -> Path:
    return Path(name).expanduser().resolve()


def _check_file(name: str, overwrite: bool, others: list[str]) -> None:
    path = _resolved(name)
    for other in others:
        if path.is_relative_to(_resolved(other)):
            raise ValueError(f"{name} overlaps the input or output {other}; choose another name")
    _check_free(path, overwrite)


def _check_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise FileExistsError(f"{path} is a folder, which is never replaced; choose another name")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists; replace it with --overwrite")


def _plain(variable: xr.Variable) -> xr.Variable:
    """Without the store's own encoding, but with the references to other variables."""
    kept = {key: value for key, value in variable.encoding.items() if key == "grid_mapping"}
    return xr.Variable(variable.dims, variable.data, variable.attrs, kept)


def _outcome(result: xr.Dataset, store: str, group: str | None) -> Outcome:
    record = read_state(store, group=group).record
    fits = split_fits(read_fit(store, group)) if record["has_fit"] else {}
    return Outcome(result, fits, record["settings"], [])
