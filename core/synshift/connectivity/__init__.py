"""Reconstruct which units are connected, with what sign, weight and delay.

`reconstruct` does it all. Its two halves serve work that is spread over time or machines:
`gather_spikes` and `gather_voltage` reduce pieces of a recording to evidence that adds up, and
`infer` turns the sum into a `Connectivity`.
"""

from synshift.connectivity.difference import LinkChange, compare
from synshift.connectivity.inference import infer
from synshift.connectivity.reconstruction import evidence_spans, reconstruct
from synshift.connectivity.result import Connectivity, Evidence, Link, LinkProfile
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spikes.evidence import SpikeEvidence, gather_spikes
from synshift.connectivity.tdcc import tdcc
from synshift.connectivity.voltage.evidence import VoltageEvidence, gather_voltage

__all__ = [
    "Connectivity",
    "ConnectivitySettings",
    "Evidence",
    "Link",
    "LinkChange",
    "LinkProfile",
    "SpikeEvidence",
    "VoltageEvidence",
    "compare",
    "evidence_spans",
    "gather_spikes",
    "gather_voltage",
    "infer",
    "reconstruct",
    "tdcc",
]
