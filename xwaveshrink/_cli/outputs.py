"""Where the command's result goes: into a zarr store, or through one into a file."""

import argparse
import tempfile
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import dask
import xarray as xr

from .._api.to_zarr import to_zarr
from .._checks import listed
from .._files.request import is_url
from .._files.writers import WRITERS, Writer, writer_for
from .._labelled.containers import split_fits
from .._plots import report
from .._store import DifferentJob, is_zarr, read_state
from .._store.fits import read as read_fit

# Whoever gives one of these names expects that format, and not a folder with a zarr store in it.
_NOT_WRITTEN = (".abf", ".edf", ".bdf", ".npy", ".npz", ".xlsx", ".xls", ".mat", ".png", ".jpg")


class Outcome(NamedTuple):
    result: xr.Dataset
    fits: dict[str | None, xr.Dataset]  # by variable; none for a method that has no fit
    settings: dict[str, Any]
    left_out: list[str]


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
    """The work is done into a temporary store, which any number of workers can write at once."""

    arguments: argparse.Namespace
    path: Path
    writer: Writer

    @contextmanager
    def written(
        self, data: xr.Dataset, names: list[Hashable], options: dict[str, Any]
    ) -> Iterator[Outcome]:
        self.writer.check(data, names)
        advice = "nothing was written, and only zarr output can resume; run the same command again"
        try:
            with _scratch_beside(self.path) as folder:
                outcome = self._write(data, names, options, folder)
                _check_free(self.path, self.arguments.overwrite)  # The work may have taken hours.
                (folder / self.path.name).replace(self.path)
                advice = f"{self.arguments.output} is complete, but there is no picture"
                yield outcome
        except KeyboardInterrupt:
            raise KeyboardInterrupt(advice) from None

    def _write(
        self, data: xr.Dataset, names: list[Hashable], options: dict[str, Any], folder: Path
    ) -> Outcome:
        store = str(folder / "result.zarr")
        # The store is read only once, so compressing it would cost more than it saves.
        typed = {"dtype": self.writer.dtype} if self.writer.dtype else {}
        encoding = {name: {"compressors": None, **typed} for name in names}
        stored = to_zarr(data, store, encoding=encoding, **options)
        # A store lists its variables in no set order.
        bands = [f"{name}_{part}" for name in names for part in ("sd", "lower", "upper")]
        added = dict.fromkeys([*bands, *sorted(map(str, stored.data_vars))])
        results = [*names, *(name for name in added if name in stored and name not in data)]
        # The rest is taken from the input, which keeps its order and its types.
        result = data.assign({name: _plain(stored.variables[name]) for name in results})
        with dask.config.set(scheduler="threads"):
            left_out = self.writer.write(result, results, options["dim"], folder / self.path.name)
        return _outcome(result, store, None)._replace(left_out=left_out)


def output_for(arguments: argparse.Namespace) -> Store | File:
    """Chosen by the extension, and checked before any work."""
    name, path = arguments.output, _resolved(arguments.output)
    writer = writer_for(Path(name))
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
