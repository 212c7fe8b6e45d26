import numpy as np
import pytest
import xarray as xr

import xwaveshrink as xws
from tests.support import ignore_advice, noisy
from xwaveshrink import _engine


@pytest.fixture
def dataset():
    rows = noisy(200, variable=10, channel=2)[0].drop_attrs()
    whole = (rows * 50).astype("i2")
    return xr.Dataset(
        {
            "a": rows[0].assign_attrs(units="V", long_name="A"),
            "single": rows[1].astype("f4"),
            "b": (1e6 * rows[2]).where(rows[2] < 9).assign_attrs(units="pA"),
            "c": rows[3].assign_attrs(valid_max=9.0, units="V"),
            "i": whole[4].assign_attrs(_FillValue=int(whole[4, 0, 5])),
            "j": whole[5],
            "z": rows[6] + 1j * rows[7],
            "w": rows[8] + 1j * rows[9],
            "turned": rows[9].T,
        }
    )


@ignore_advice
@pytest.mark.parametrize(
    "options", [{}, {"pool": "channel", "sigma": 2}, {"method": "auto", "across": "channel"}]
)
def test_each_variable_gets_what_it_would_get_alone(dataset, options):
    for function in (xws.posterior, xws.fit):
        together = function(dataset, "time", **options)
        for name in dataset:
            for key, alone in function(dataset[[name]], "time", **options).items():
                xr.testing.assert_allclose(together[key], alone, rtol=1e-7, atol=1e-9)
                np.testing.assert_equal(together[key].attrs, alone.attrs)
                assert together[key].dtype == alone.dtype


@ignore_advice
def test_like_variables_take_one_run(dataset, monkeypatch):
    runs, run = [], _engine.run
    monkeypatch.setattr(
        _engine, "run", lambda plan, *rest: runs.append(plan.job.free) or run(plan, *rest)
    )
    assert list(xws.denoise(dataset, "time")) == list(dataset)
    assert runs == [(3, 2), (2,), (2, 2), (2, 2, 2), (2,)]
    with pytest.raises(ValueError, match=r"batch dimensions: 'channel'$"):
        xws.denoise(dataset, "time", pool="time")
