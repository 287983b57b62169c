import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real microscope files, read in place."""
    if not DATA.is_dir():
        if os.environ.get("SMRE_REQUIRE_DATA"):
            pytest.fail(f"the real data is required but {DATA} is missing")
        pytest.skip("no real microscope files in ../shared/data")
    return DATA
