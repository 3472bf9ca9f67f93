"""The detectors behind `Monitor`. Only their settings and their trace are public."""

from synshift.detection.protocol import Reading
from synshift.detection.settings import DetectorSettings

__all__ = ["DetectorSettings", "Reading"]
