import signal

import matplotlib
import pytest
from common import recordings_folder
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
    folder = recordings_folder()
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; set XWAVESHRINK_DATA to their folder")
    return folder


@pytest.fixture
def ctrl_c():
    """A suite that runs in the background ignores SIGINT, and so would the commands it starts."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
