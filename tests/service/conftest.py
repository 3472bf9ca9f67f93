import itertools

import pytest

from testbed.rig import Rig, experiment_chunks
from testbed.server import running_server

_numbers = itertools.count()


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One server with default settings for all tests that leave it running."""
    with running_server(tmp_path_factory.mktemp("service")) as server:
        yield server


@pytest.fixture
def rig(service):
    """A stream that does not exist yet."""
    return Rig(service, f"rig{next(_numbers)}")


@pytest.fixture(scope="session")
def finished(service):
    """The whole experiment, closed and reconstructed."""
    return Rig(service, "finished").create_for_experiment().send(experiment_chunks()).finish()
