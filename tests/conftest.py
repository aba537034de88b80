from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpora():
    """The folder of real multitracks beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the evaluation data is absent")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _one_core_per_worker(worker_id):
    """Test processes that run side by side must not each use every core."""
    with threadpool_limits(None if worker_id == "master" else 1):
        yield
