import tarfile
from pathlib import Path

import pytest


@pytest.fixture
def released(tmp_path):
    """What `record.py` wrote with the release of format 1."""
    with tarfile.open(Path(__file__).with_name("format-1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path
