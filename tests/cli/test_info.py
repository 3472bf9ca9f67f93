import json
import subprocess
import sys

from testbed.command import SYNSHIFT, error_line, synshift
from tests.core.formats.common import ARRAYS, npz, text


def test_info_shows_what_was_understood_and_keeps_names_as_text(tmp_path):
    voltage = text(tmp_path, "time_ms,[red]a (mV),b (mV)\n0,1,2\n1,3,4\n2,3,4\n9,5,6\n10,7,8\n")
    spikes = text(tmp_path, "unit,time_ms\nb,1\nb,5\n", "spikes.csv")
    assert synshift("info", voltage, "--spikes", spikes).stdout.splitlines()[1:] == [
        "time     0 to 0.011 s, 0.005 s in 2 stretches, at 1000 Hz",
        "voltage  2 channels, in mV, 1 paired with a unit: [red]a, b",
        "spikes   1 from 1 units: b",
        "note     1 spike(s) outside the recorded time are left out.",
    ]


def test_info_as_json_imports_no_heavy_library(tmp_path):
    command = [sys.executable, "-X", "importtime", *SYNSHIFT[1:], "info", npz(tmp_path, **ARRAYS)]
    run = subprocess.run([*command, "--json", "--units", "0,2"], capture_output=True, text=True)
    assert json.loads(run.stdout)["spikes_per_unit"] == [3, 2]
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "numpy" in imported
    assert imported.isdisjoint({"numba", "scipy", "zarr", "neo", "pynwb", "h5py", "plotly"})


def test_a_wrong_flag_is_named(tmp_path):
    line = error_line(synshift("info", npz(tmp_path, **ARRAYS), "--time-unit", "hours"))
    assert line.startswith("error: --time-unit: ")
