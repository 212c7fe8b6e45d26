"""An option that is added in one place and forgotten in another fails here."""

import dataclasses
import inspect

import xwaveshrink as xws
from tests.support import noisy
from xwaveshrink._cli import main, outputs
from xwaveshrink._cli.parser import OF_READING, OF_THE_NOISE, build_parser
from xwaveshrink._labelled.options import Options
from xwaveshrink._store import read_state

OPTIONS = {field.name for field in dataclasses.fields(Options)}
# Beside the options, each function has these parameters.
OWN = {
    xws.denoise: "fill_gaps at variables keep_attrs",
    xws.posterior: "fill_gaps at variables keep_attrs coverage",
    xws.fit: "variables keep_attrs",
    xws.plot: "fill_gaps coverage kind ax variables",
    xws.decompose: "keep_attrs",
    xws.threshold: "variables keep_attrs weights probability",
}
# A plain sequence has no transform, and coefficients belong to one series.
LACKING = {xws.threshold: "wavelet levels transform boundary noise across", xws.decompose: "across"}
# These say where and how a store is written, and have no bearing on its values.
OF_THE_STORE = {"store", "group", "storage_options", "encoding", "overwrite", "resume", "progress"}
# These take Python objects. For keys and endpoints, fsspec reads the environment.
WITHOUT_A_FLAG = {"at", "keep_attrs", "encoding", "storage_options"}
# These flags are about the input, a TIFF's type, the picture and the workers.
OF_THE_COMMAND = {
    "command",
    "input",
    *OF_READING,
    "chunks",
    "dtype",
    "plot",
    "workers",
    "scheduler",
}
SPELLED = {"output": "store", "var": "variables", "output_group": "group"}


def parameters(function):
    return set(inspect.signature(function).parameters) - {"data", "dim"}


def test_signatures_options_record_and_flags_agree(tmp_path, monkeypatch):
    for function, own in OWN.items():
        lacking = set(LACKING.get(function, "").split())
        assert parameters(function) == (OPTIONS - lacking) | set(own.split()), function
        assert not [name for name in parameters(function) if name not in function.__doc__]
    assert parameters(xws.read) == {"path", *OF_READING}
    stored = parameters(xws.to_zarr)
    assert stored == parameters(xws.posterior) | OF_THE_STORE | {"zarr_format"}

    source, store = str(tmp_path / "in.nc"), str(tmp_path / "out")
    command = ["denoise", source, store, "--dim", "time"]
    flags = set(vars(build_parser().parse_args(command))) - OF_THE_COMMAND - {"dim"}
    assert set(OF_THE_NOISE) <= flags & {field.name for field in dataclasses.fields(xws.Noise)}
    flags -= set(OF_THE_NOISE)
    assert {SPELLED.get(flag, flag) for flag in flags} == stored - WITHOUT_A_FLAG

    passed = set()

    def to_zarr(data, store, **options):
        passed.update(["store", *options])
        return xws.to_zarr(data, store, **options)

    monkeypatch.setattr(outputs, "to_zarr", to_zarr)
    noisy(64, channel=2)[0].to_netcdf(source)
    assert main([*command, "--method", "auto", "--across", "channel"]) == 0
    assert passed - {"dim"} == stored - WITHOUT_A_FLAG

    # An option that the record lacks could change between a stop and its resumption.
    recorded = set(read_state(store).record["settings"]) - {"dim", "packing"}
    assert recorded == stored - OF_THE_STORE - {"keep_attrs"}
