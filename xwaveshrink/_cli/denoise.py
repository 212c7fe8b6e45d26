"""`xwaveshrink denoise`: read, denoise, write, and say what was done."""

import argparse
import dataclasses
import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import dask
import xarray as xr

from .._api.fit import open_fit
from .._checks import require
from .._files import readers
from .._files.request import ReadRequest
from .._labelled.advice import fits_in_words
from .._labelled.containers import select
from .._labelled.methods import method_of
from .._labelled.options import Options
from .._methods import Method
from .._noise.options import NAMES, Noise
from .._plots import report
from . import outputs
from .outputs import Outcome
from .parser import OF_READING, OF_THE_NOISE, SAME_NAME, say, show, some_of

_MOST_FITS = 3


def run(arguments: argparse.Namespace) -> None:
    output = outputs.output_for(arguments)
    picture = None if arguments.plot is None else outputs.picture_path(arguments)
    options = _options(arguments)
    with _opened(arguments) as data:
        names = [item.array.name for item in select(data, arguments.dim, arguments.var, Options())]
        if picture and not all(data[name].size for name in names):
            raise ValueError(f"{arguments.input} holds no samples to plot; leave --plot out")
        with (
            _scheduler(arguments.scheduler, arguments.workers),
            output.written(data, names, options) as outcome,
        ):
            for note in data.encoding["notes"]:
                say("note", f"{arguments.input}: {note}")
            for note in outcome.notes:
                say("note", f"{arguments.output} {note}")
            if picture:
                with outputs.replacing(picture) as temporary:
                    report.save(temporary, data, outcome.result, outcome.fits, names, arguments.dim)
            for line in lines(arguments, data, names, outcome):
                show(line)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of `to_zarr` that do not depend on the kind of output."""
    if arguments.fit and ReadRequest(arguments.fit).path.is_file():
        raise ValueError(f"--fit {arguments.fit} is a file, and only zarr output keeps its fit")
    return {name: getattr(arguments, name) for name in SAME_NAME} | {
        "dim": arguments.dim,
        "variables": arguments.var,
        "boundary": _boundary(arguments.boundary, arguments.dim),
        "noise": _noise(arguments),
        "fit": arguments.fit and open_fit(arguments.fit),
    }


@contextmanager
def _opened(arguments: argparse.Namespace) -> Iterator[xr.Dataset]:
    items = ",".join(arguments.chunks).split(",") if arguments.chunks else []
    chunks = "auto" if items == ["auto"] else dict(map(_chunk_size, items))
    options = {name: getattr(arguments, name) for name in OF_READING}
    request = ReadRequest(arguments.input, chunks=chunks, along=arguments.dim, **options)
    with readers.read(request) as data:
        if isinstance(chunks, dict) and chunks:
            if unknown := [dim for dim in chunks if dim not in data.dims]:
                raise ValueError(
                    f"--chunks {unknown[0]} is not DIM=SIZE with a dimension among "
                    + ", ".join(map(str, data.dims))
                )
            # The readers of some formats load their values, and so make no chunks.
            for name, variable in data.data_vars.variables.items():
                if variable.chunks is None and variable.dtype.kind in "iufc":
                    data[name] = variable.chunk(
                        {d: chunks[d] for d in variable.dims if d in chunks}
                    )
        yield data


def _chunk_size(item: str) -> tuple[Hashable, Any]:
    dim, _, size = (part.strip() for part in item.rpartition("="))
    if not (dim and re.fullmatch(r"auto|-1|[1-9]\d*", size)):
        raise ValueError(f"--chunks {item} is not DIM=SIZE, with a size above 0, -1 or auto")
    return dim, size if size == "auto" else int(size)


def _noise(arguments: argparse.Namespace) -> Noise | str | None:
    """The noise that --noise or the method names, with the fields that other flags give."""
    given = {
        name: value for name in OF_THE_NOISE if (value := getattr(arguments, name)) is not None
    }
    if not given:
        return arguments.noise
    if given.get("hum") == "none":
        given["hum"] = None
    if arguments.noise is None and given.keys() & {"gain", "floor"}:
        given["strength"] = "photon"
    method = method_of(arguments.method)
    name = arguments.noise or (method.defaults.noise if isinstance(method, Method) else "white")
    return dataclasses.replace(NAMES[name], **given)


def _boundary(texts: list[str] | None, dims: list[str]) -> dict[str, str] | None:
    kinds = {}
    for dim, _, kind in sorted(text.rpartition("=") for text in texts or []):
        kinds.update(dict.fromkeys([dim] if dim else dims, kind))
    return kinds or None


@contextmanager
def _scheduler(address: str | None, workers: int | None) -> Iterator[None]:
    if workers is not None and (workers < 1 or address):
        raise ValueError(
            "--workers must be at least 1, and is not for a cluster, which has its own"
        )
    if address is None:
        with dask.config.set({"num_workers": workers} if workers else {}):
            yield
        return
    with require("distributed", "distributed", "--scheduler").Client(address, timeout=10):
        yield


def lines(
    arguments: argparse.Namespace, data: xr.Dataset, names: list[Hashable], outcome: Outcome
) -> list[str]:
    first, method = data[names[0]], outcome.settings["method"]["name"]
    sizes = ", ".join(f"{dim} {size}" for dim, size in first.sizes.items())
    done = f"Denoised {some_of(names)} ({sizes}) along {some_of(arguments.dim)} with {method}"
    if others := [name for name in data.data_vars if name not in names]:
        done += f"; not denoised: {some_of(others)}"
    shown = list(outcome.fits.items())[:_MOST_FITS]
    findings = fits_in_words({name if len(names) > 1 else None: fit for name, fit in shown})
    wrote = " and ".join(filter(None, [arguments.output, arguments.plot]))
    return [f"{done}.", *filter(None, [" ".join(findings)]), f"Wrote {wrote}."]
