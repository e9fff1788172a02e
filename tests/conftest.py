import gc
import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytensor
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# Most of the time goes into building graphs. Noting where each variable was made, and searching
# their many small objects for cycles, would take a good part of that.
pytensor.config.traceback__limit = 0
gc.set_threshold(50_000, 20, 20)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def recordings():
    if not os.environ.get("PM_CGPR_DATA"):
        pytest.skip("PM_CGPR_DATA does not name the folder of public recordings")
    return Path(os.environ["PM_CGPR_DATA"])
