import json

import numpy as np

from synshift.scoring import auc
from testbed.command import error_line, synshift
from tests.core.formats.common import ARRAYS, VOLTAGE, npz, text


def test_spikes_alone_give_one_segment_and_say_that_detection_needs_voltage(shared_data, tmp_path):
    path = shared_data / "ground-truth" / "spycon20.npz"
    run = synshift("analyze", path, "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    assert "Detection needs voltage" in run.stderr
    assert "among 20 units" in run.stdout
    result = json.loads((tmp_path / "result.json").read_text())
    (segment,) = result["segments"]
    assert result["alarms"] == []
    with np.load(tmp_path / segment["connectivity"]) as found, np.load(path) as truth:
        assert auc(found["score"], truth["true_weight"]) > 0.95


def test_flags_reach_the_reader_the_detector_and_the_reconstruction(tmp_path):
    np.save(tmp_path / "voltage.npy", VOLTAGE)
    spikes = text(tmp_path, "unit,time\n0,100\n1,102\n")
    flags = "--sample-rate 1000 --time-unit ms --end 1.5 --method paper --tdcc-lag 0.002"
    out = tmp_path / "out"
    run = synshift(
        "analyze", tmp_path / "voltage.npy", "--spikes", spikes, "--out", out, *flags.split()
    )
    assert run.returncode == 0, run.stderr
    assert "segment 0: 0.000 to 1.500 s" in run.stdout
    assert json.loads((out / "details.json").read_text())["detector"]["method"] == "paper"
    with np.load(out / "segment-000.npz") as found:
        assert found["tdcc"][0, 1] > 0.99
    assert "voltage.npy" in (out / "report.html").read_text("utf-8")


def test_a_refusal_is_one_line_and_writes_nothing(tmp_path):
    path = npz(tmp_path, **ARRAYS | {"voltage": VOLTAGE.T})
    assert "--transpose" in error_line(synshift("analyze", path, "--out", tmp_path / "out"))
    assert not (tmp_path / "out").exists()
