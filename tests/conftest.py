import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which are not ours to distribute."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("XWAVESHRINK_DATA", beside))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; set XWAVESHRINK_DATA to their folder")
    return folder
