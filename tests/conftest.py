import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# SymPy and numba make so many objects that the usual rate of collecting is a tenth of the time.
gc.set_threshold(100_000)


@pytest.fixture
def recording():
    """Call a loader of recon.datasets, or skip the test if its file is not at hand."""

    def load(loader, *arguments):
        try:
            return loader(*arguments)
        except FileNotFoundError as error:
            pytest.skip(str(error))

    return load
