"""Reconstruct which units are connected, with what sign, weight and delay.

`reconstruct` does it all. Its two halves serve work that is spread over time or machines:
a `Gatherer` reduces pieces of a recording to evidence that adds up, and `infer` turns the sum
into a `Connectivity`.
"""

from synshift.connectivity.difference import LinkChange, compare
from synshift.connectivity.gathering import Gatherer, evidence_spans, piece_samples, uses_voltage
from synshift.connectivity.inference import infer
from synshift.connectivity.reconstruction import reconstruct, reconstruct_with
from synshift.connectivity.result import Connectivity, Evidence, Link, LinkProfile
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spikes.evidence import SpikeEvidence, gather_spikes
from synshift.connectivity.tdcc import tdcc
from synshift.connectivity.tracking.result import LinkTracks
from synshift.connectivity.tracking.track import track
from synshift.connectivity.voltage.evidence import VoltageEvidence, gather_voltage

__all__ = [
    "Connectivity",
    "ConnectivitySettings",
    "Evidence",
    "Gatherer",
    "Link",
    "LinkChange",
    "LinkProfile",
    "LinkTracks",
    "SpikeEvidence",
    "VoltageEvidence",
    "compare",
    "evidence_spans",
    "gather_spikes",
    "gather_voltage",
    "infer",
    "piece_samples",
    "reconstruct",
    "reconstruct_with",
    "tdcc",
    "track",
    "uses_voltage",
]
