import pytest

from testbed.server import running_server


@pytest.fixture(scope="package")
def url(tmp_path_factory):
    """A service that these tests share. Each names streams of its own."""
    with running_server(tmp_path_factory.mktemp("data")) as server:
        yield server.url
