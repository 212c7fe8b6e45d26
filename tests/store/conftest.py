import numpy as np
import pytest

from tests.support import noisy


@pytest.fixture
def data():
    array = noisy(12000, channel=2)[0].assign_attrs(units="pA")
    array[1, 4000:8000] = np.nan
    return array.assign_coords(channel=["a", "b"], depth=("channel", [1.0, 2.0])).chunk(
        channel=1, time=4000
    )


@pytest.fixture
def small():
    """Four chunks, and no coordinates, so that a store of it has few files."""
    return noisy(600, channel=2)[0].drop_vars("time").chunk(channel=1, time=300)
