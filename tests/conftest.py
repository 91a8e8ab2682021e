import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The same examples on every machine, and no deadline: no test asserts a time.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's data, which is not part of the project."""
    folder = os.environ.get("FLEETBID_REAL_DATA")
    if not folder:
        pytest.skip("FLEETBID_REAL_DATA is not set")
    return Path(folder).resolve()
