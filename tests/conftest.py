import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from tests.live_r import LiveR

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

INSTALL = "sudo apt-get install r-base-dev r-cran-survival r-cran-msm r-cran-broom r-cran-survminer"


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{reason} Try: {INSTALL}")


@pytest.fixture(scope="session")
def r():
    try:
        return LiveR(unavailable)
    except ImportError as error:
        unavailable(str(error))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
