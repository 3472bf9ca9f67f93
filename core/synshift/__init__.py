"""Detect wiring changes in neural recordings, and reconstruct the wiring between them."""

from synshift.chunk import Chunk
from synshift.errors import InputError, SynshiftError
from synshift.recording import Recording
from synshift.spec import StreamSpec

__all__ = ["Chunk", "InputError", "Recording", "StreamSpec", "SynshiftError"]
