"""The lines that say what a run did."""

import argparse
from collections.abc import Hashable

import xarray as xr

from .._labelled.findings import fits_in_words
from .messages import some_of
from .outputs import Outcome

_MOST_FITS = 3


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
