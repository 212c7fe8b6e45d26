"""The engine runs a plan without asking whose it is."""

import ast
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import xwaveshrink as xws
from tests.support import assert_close, field, ignore_advice, mse, noisy
from xwaveshrink._methods import METHODS, Method, base
from xwaveshrink._noise import base as slots
from xwaveshrink.extending import Parameter

PACKAGE = Path(xws.__file__).parent
FLAGS = [name for name, value in vars(Method).items() if value is False and name != "bayesian"]


def nodes(*folders):
    for path in (path for folder in folders for path in (PACKAGE / folder).rglob("*.py")):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text())))


def test_the_engine_knows_no_method_and_no_part_of_a_noise_model():
    protocols = {"_methods.base", "_noise.base", "_noise.model", "_noise.sizes"}
    bases = (Method, base.WeighsWavelets, slots.Part)
    kinds = {
        name
        for name, value in (vars(base) | vars(slots)).items()
        if isinstance(value, type) and issubclass(value, bases)
    }
    names = {kind.name for kind in METHODS}
    for path, node in nodes("_engine"):
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith(("_methods", "_noise")):
            assert node.module in protocols, path
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
            assert kinds.isdisjoint(getattr(n, "id", "") for n in ast.walk(node.args[1])), path
        assert not (isinstance(node, ast.Constant) and node.value in names), path


def test_runners_ask_nothing_of_the_method_or_the_noise():
    for path, node in nodes("_engine/runners"):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Attribute):
            assert node.value.attr not in ("method", "noise"), path


@ignore_advice
@pytest.mark.parametrize("flag", FLAGS)
def test_each_flag_of_a_method_works_alone_on_another_class(flag):
    """One that stood for a class would fail here, for lack of what else that class has."""
    method = type("Flagged", (xws.EBayes,), {flag: True})()
    data, truth = noisy(1024, "bumps", channel=3)
    options = {"method": method, "wavelet": "auto", "across": "channel" if method.shares else None}
    clean = xws.denoise(data, "time", **options)
    plain = xws.denoise(data, "time", wavelet="auto")
    assert mse(clean, truth) < 1.1 * mse(plain, truth)
    assert_close(
        xws.denoise(data.chunk(time=300), fit=xws.fit(data, "time", **options)), clean, 1e-6
    )


@ignore_advice
def test_a_method_gives_the_same_under_another_class_and_name():
    copy, film = type("Copy", (xws.Auto,), {"name": "copy"})(), field(frame=3, y=32, x=32)
    results = (xws.denoise(film, ["y", "x"], method=m, across="frame") for m in (copy, "auto"))
    assert_close(*results, 0)


@pytest.mark.parametrize("name", ["sigma", "gain", "status"])
def test_a_parameter_cannot_take_the_place_of_another_variable(name):
    @dataclass(frozen=True)
    class Clashing(xws.Universal):
        parameters = property(lambda _: {name: Parameter("anything")})

    with pytest.raises(ValueError, match=f"parameter '{name}'.*rename"):
        xws.denoise(np.zeros(64), method=Clashing(), noise="auto")
