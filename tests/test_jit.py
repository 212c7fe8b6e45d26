"""The cache of compiled code, which stands on names that Numba does not promise to keep."""

import errno
import gc
import importlib.util

import numba
import pytest
from numba.core import caching

from xwaveshrink import _jit


@pytest.fixture
def fresh(tmp_path):
    """Imports a kernel anew, as another process would."""
    path = tmp_path / "made.py"
    path.write_text("from xwaveshrink._jit import kernel\n@kernel\ndef twice(x): return 2 * x\n")

    def load():
        spec = importlib.util.spec_from_file_location("xwaveshrink.made", path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        patch.setitem(_jit.sys.modules, spec.name, module)
        return module.twice

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
        yield load


def test_a_kernel_is_compiled_once_and_again_if_its_cache_is_torn(fresh, tmp_path):
    def hits():
        twice = fresh()
        assert twice(2) == 4
        return sum(twice.stats.cache_hits.values())

    assert [hits(), hits()] == [0, 1]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [hits(), hits()] == [0, 1]


def test_a_full_disk_is_no_error(fresh, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert fresh()(2) == 4


@pytest.mark.parametrize("is_watched", [True, False])
def test_compiling_is_announced_once_and_only_to_someone(fresh, monkeypatch, capsys, is_watched):
    monkeypatch.setattr(_jit, "someone_is_watching", lambda: is_watched)
    monkeypatch.setattr(_jit._notice, "is_due", True)
    twice = fresh()
    assert (twice(2), twice(2.5)) == (4, 5)
    assert capsys.readouterr().err.count("compiling") == is_watched
    monkeypatch.setattr(_jit._notice, "is_due", True)
    assert fresh()(2) == 4
    assert not capsys.readouterr().err


def test_compiling_leaves_the_garbage_collector_as_it_was():
    def fresh():
        def negative(x):
            return -x

        negative.__module__ = "xwaveshrink.made_up"
        return numba.njit(negative)

    with pytest.raises(numba.TypingError):
        fresh()("text")
    assert gc.isenabled()
    gc.disable()
    try:
        assert fresh()(1) == -1
        assert not gc.isenabled()
    finally:
        gc.enable()
