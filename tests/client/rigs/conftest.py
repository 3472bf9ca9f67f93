import pytest

from synshift_client.rigs.rig import RelayLog


@pytest.fixture
def log():
    said = []
    kept = RelayLog(said.append)
    kept.said = said
    return kept
