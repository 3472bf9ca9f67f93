"""The flags that set the detector and the reconstruction."""

from synshift.connectivity import ConnectivitySettings
from synshift.detection import DetectorSettings
from synshift_cli.options.flags import Flag, flags_for

_DETECTOR_FLAGS = {
    "method": Flag("--method", str, "subspace|paper"),
    "false_alarm_interval_s": Flag("--false-alarm-interval", float, "S"),
}
_CONNECTIVITY_FLAGS = {
    "false_discovery_rate": Flag("--false-discovery-rate", float, "SHARE"),
    "min_delay_s": Flag("--min-delay", float, "S"),
    "max_delay_s": Flag("--max-delay", float, "S"),
    "tdcc_bin_s": Flag("--tdcc-bin", float, "S"),
    "tdcc_lag_s": Flag("--tdcc-lag", float, "S"),
    "use_voltage": Flag("--links-from-voltage/--links-from-spikes", bool),
    "dale_prior": Flag("--dale-prior/--no-dale-prior", bool),
    "spike_source": Flag("--spike-source", str, "auto|sorter|exact"),
}

with_detector_options = flags_for("detector", DetectorSettings, _DETECTOR_FLAGS)
with_connectivity_options = flags_for("connectivity", ConnectivitySettings, _CONNECTIVITY_FLAGS)
