import pytest

from synshift.analysis import analyze
from synshift.connectivity import ConnectivitySettings
from tests.core.plots.planted import DETECTOR, planted_recording


@pytest.fixture(scope="package")
def analysis():
    return analyze(planted_recording(), DETECTOR, ConnectivitySettings(false_discovery_rate=0.001))
