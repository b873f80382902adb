"""Fixtures that every part of the suite may use."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets with known answers."""
    folder = os.environ.get("GPU_PMEDIAN_DATA")
    if not folder:
        pytest.skip("set GPU_PMEDIAN_DATA to the folder of public data sets to run this test")
    if not Path(folder).is_dir():
        pytest.fail(f"GPU_PMEDIAN_DATA is {folder}, which is not a folder")
    return Path(folder).resolve()
