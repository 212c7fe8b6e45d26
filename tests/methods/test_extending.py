"""A user's own method works in every public call."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest

import xwaveshrink as xws
from tests.support import assert_close, noisy
from xwaveshrink._labelled import methods
from xwaveshrink.extending import BayesianMethod, Parameter, PointwiseMethod, Posterior


@dataclass(frozen=True)
class Cut(PointwiseMethod):
    at: float = 3.0
    note: Any = None
    name = "cut"

    def fit(self, evidence):
        return {"threshold": np.full(evidence.sizes.shape, self.at)}

    def removed(self, x, values):
        return np.zeros_like(x)


@dataclass(frozen=True)
class Garrote(xws.Universal):
    def removed(self, x, values):
        return values["threshold"] ** 2 / x


class Linear(BayesianMethod):
    name = "linear"

    def __init__(self, kept=0.25):
        self.kept = kept

    @property
    def parameters(self):
        return {"kept": Parameter("share of a coefficient that is kept")}

    def fit(self, evidence):
        return {"kept": np.full(evidence.sizes.shape, self.kept)}

    def removed(self, x, values):
        return x * (1 - values["kept"])

    def posterior(self, x, values):
        return Posterior(np.ones_like(x), values["kept"] + 0 * x)


@pytest.fixture
def data():
    return noisy(512, "bumps", channel=2)[0]


@pytest.fixture
def new_process(monkeypatch):
    return lambda: monkeypatch.setattr(methods, "_FITTED", {})


@pytest.mark.parametrize("method", [Cut(2.5, (1, 2)), Garrote(), Linear(0.5)], ids=type)
def test_every_call_gives_the_methods_own_result(data, method, tmp_path, new_process):
    expected, fit = xws.denoise(data, "time", method=method), xws.fit(data, "time", method=method)
    assert abs(expected - xws.denoise(data, "time", method="universal")).max() > 0.1
    assert_close(xws.denoise(data.chunk(time=100), fit=fit, method=method), expected)
    assert_close(xws.denoise(data.values, -1, method=method), expected)
    assert_close(xws.to_zarr(data, tmp_path, "time", method=method), expected)
    tree = xws.decompose(data, fit=fit)
    assert xws.plot(data, "time", kind="fit", method=method)
    plt.close("all")
    sequence_fit = xws.fit(data, "time", method=method, transform="none")
    assert_close(xws.threshold(data, fit=sequence_fit), xws.threshold(data, "time", method=method))

    new_process()
    assert_close(xws.reconstruct(tree, shrunk=True), expected)
    assert_close(xws.denoise(data, fit=xws.open_fit(tmp_path)), expected)
    (tmp_path / "y/c/0/0").unlink()
    assert_close(xws.to_zarr(data, tmp_path, "time", method=method, resume=True), expected)
    assert "noise is white" in xws.describe(xws.open_fit(tmp_path))


def test_a_bayesian_method_has_a_posterior_from_its_fit(data):
    direct = xws.posterior(data, "time", method=Linear())
    assert_close(xws.posterior(data, fit=xws.fit(data, "time", method=Linear())).sd, direct.sd)
    assert_close(direct.sd[:, 100:-100].mean(), 0.5, 0.1)


@pytest.mark.parametrize(
    "note", [(1, (2.0, "a")), [1, [2]], {1: {"a", "b"}}, frozenset([1]), b"\xff", 1j, np.inf]
)
def test_plain_options_come_back_with_their_types(data, note, new_process):
    fit = xws.fit(data, "time", method=Cut(np.float32(2), note))
    new_process()
    restored = methods.restore_method(json.loads(fit.attrs["waveshrink"])["method"], None)
    assert restored == Cut(2.0, note)
    assert type(restored.note) is type(note)


@pytest.mark.parametrize("note", [np.arange(3), Path("a")])
def test_other_options_must_be_given_again_in_a_new_process(data, note, new_process):
    method = Cut(2.0, note)
    expected, fit = xws.denoise(data, "time", method=method), xws.fit(data, "time", method=method)
    assert_close(xws.denoise(data, fit=fit), expected)
    new_process()
    with pytest.raises(ValueError, match=r"does not know.*as method="):
        xws.denoise(data, fit=fit)
    assert_close(xws.denoise(data, fit=fit, method=method), expected)
    for other in (Cut(2.0, np.arange(4)), Garrote(), "universal"):
        with pytest.raises(ValueError, match="conflicts"):
            xws.denoise(data, fit=fit, method=other)


@pytest.mark.parametrize("path", ["unimported:Cut", "builtins:print"])
def test_nothing_is_imported_or_called_on_a_fits_word(data, path, tmp_path, monkeypatch, capsys):
    (tmp_path / "unimported.py").write_text("print('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    fit = xws.fit(data, "time", method=Cut())
    stored = json.loads(fit.attrs["waveshrink"]) | {"method": {"name": "cut", "class": path}}
    with pytest.raises(ValueError, match="define or import that class"):
        xws.denoise(data, fit=fit.assign_attrs(waveshrink=json.dumps(stored)))
    assert "unimported" not in sys.modules
    assert not capsys.readouterr().out


def test_a_fit_that_names_no_class_takes_the_method_of_its_name(data):
    fit = xws.fit(data, "time", method=Cut())
    stored = json.loads(fit.attrs["waveshrink"]) | {"format": 1}
    del stored["method"]["class"]
    fit.attrs["waveshrink"] = json.dumps(stored)
    assert_close(xws.denoise(data, fit=fit, method=Cut()), xws.denoise(data, "time", method=Cut()))


def test_methods_that_print_alike_share_no_tasks(data):
    class Quiet(Linear):
        def __repr__(self):
            return "Quiet()"

    lazy = [xws.denoise(data.chunk(), "time", method=Quiet(kept)) for kept in (0.1, 0.9)]
    assert_close(dask.compute(*lazy)[1], xws.denoise(data, "time", method=Quiet(0.9)))
    assert lazy[0].data.name != lazy[1].data.name
