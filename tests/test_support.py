import numpy as np
import pytest
import xarray as xr

from tests.support import assert_close, mse


def test_missing_values_cannot_pass_for_good_ones():
    holed, truth = xr.DataArray([1.0, np.nan, 3.0]), xr.DataArray([1.0, 2.0, 1.0])
    assert mse(holed, truth, holed.isnull()) == 2
    with pytest.raises(AssertionError, match="outside the gaps"):
        mse(holed, truth)
    with pytest.raises(AssertionError, match="no numbers"):
        mse(holed * np.nan, truth, True)
    with pytest.raises(AssertionError, match="no numbers"):
        assert_close(holed * np.nan, holed * np.nan)
