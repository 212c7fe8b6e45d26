"""The formats that a result can be exported to, by the extension of the file's name."""

from pathlib import Path

from .base import Writer
from .netcdf import NetCDF
from .table import AxonText, Table
from .tiff import Tiff

WRITERS: dict[str, Writer] = {
    ".nc": NetCDF(),
    ".nc4": NetCDF(),
    ".tif": Tiff(),
    ".tiff": Tiff(),
    ".csv": Table(","),
    ".tsv": Table("\t"),
    ".txt": Table("\t"),
    ".atf": AxonText(),
}


def writer_for(path: Path) -> Writer | None:
    if path.suffix.lower() == ".gz":
        writer = writer_for(path.with_suffix(""))
        return writer if isinstance(writer, Table) else None
    return WRITERS.get(path.suffix.lower())
