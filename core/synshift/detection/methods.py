"""The detector behind each value of `DetectorSettings.method`."""

from synshift.detection.detector import PatternDetector
from synshift.detection.paper import PaperDetector
from synshift.detection.protocol import Detector

METHODS: dict[str, type[Detector]] = {"subspace": PatternDetector, "paper": PaperDetector}
