import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real surveys and reference values, which is not part of the repository."""
    folder = os.environ.get("OCCJAX_REFERENCE_DIR")
    if not folder:
        pytest.skip("needs the real surveys and reference values: set OCCJAX_REFERENCE_DIR")
    return Path(folder)
