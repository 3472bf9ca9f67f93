import json

import numpy as np
import pytest

from synshift import (
    Alarm,
    Analysis,
    ConnectivitySettings,
    DetectorSettings,
    InputError,
    as_recording,
)
from synshift.analysis_result import Segment
from synshift.formats import ReadOptions, Source
from synshift.scoring import auc
from synshift_cli.batch import AnalysisJob, run_batch
from synshift_cli.options.marks import on_clock_of, parse_marks
from synshift_cli.options.paths import expand_wildcards
from synshift_cli.output.analysis_summary import in_one_line, show_analysis
from testbed.command import error_line, synshift
from tests.core.formats.common import ARRAYS, VOLTAGE, axion_list, npz, text
from tests.core.formats.imaging import imaging_nwb


def test_spikes_alone_of_an_unchanged_network_give_one_segment(shared_data, tmp_path):
    path = shared_data / "ground-truth" / "spycon20.npz"
    run = synshift("analyze", path, "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines()[-1].startswith("no alarm; the detector was blind for")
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
    flags += " --split-at 1.2=drug"
    out = tmp_path / "out"
    run = synshift(
        "analyze", tmp_path / "voltage.npy", "--spikes", spikes, "--out", out, *flags.split()
    )
    assert run.returncode == 0, run.stderr
    assert "segment 0: 0.000 to 1.200 s" in run.stdout
    assert "mark at 1.200 s: drug\nsegment 1: 1.200 to 1.500 s" in run.stdout
    assert json.loads((out / "details.json").read_text())["detector"]["method"] == "paper"
    with np.load(out / "segment-000.npz") as found:
        assert found["tdcc"][0, 1] > 0.99
    assert "voltage.npy" in (out / "report.html").read_text("utf-8")


def test_a_refusal_is_one_line_and_writes_nothing(tmp_path):
    path = npz(tmp_path, **ARRAYS | {"voltage": VOLTAGE.T})
    assert "--transpose" in error_line(synshift("analyze", path, "--out", tmp_path / "out"))
    assert not (tmp_path / "out").exists()


def test_a_plate_is_analyzed_well_by_well_and_again_only_with_other_settings(tmp_path, capsys):
    rng = np.random.default_rng(0)
    electrodes = rng.choice(["A1_11", "A1_12", "B2_11", "B2_12"], 200)
    source = Source(axion_list(tmp_path / "plate.csv", rng.uniform(0, 20, 200), electrodes))

    def finished_earlier(marks, **changed):
        settings = DetectorSettings(), ConnectivitySettings(**changed)
        run_batch([AnalysisJob(source, tmp_path / "out", *settings, marks)], None)
        return capsys.readouterr().out.count("finished earlier")

    assert [finished_earlier(marks) for marks in ({}, {}, {9.0: "drug"}, {9.0: "drug"})] == [
        0,
        2,
        0,
        2,
    ]
    assert not finished_earlier({9.0: "drug"}, false_discovery_rate=0.2)
    with np.load(tmp_path / "out/B2/segment-001.npz") as found:
        assert found["unit_ids"].tolist() == ["B2_11", "B2_12"]


@pytest.mark.filterwarnings("ignore")
def test_voltage_imaging_goes_through_to_a_report_with_its_spikes(tmp_path):
    traces = np.random.default_rng(0).normal(100, 1, (10_000, 2))
    traces[100::200, 0] += 25
    traces[150::400, 1] += 25
    source = Source(imaging_nwb(tmp_path / "a.nwb", traces, 500.0), ReadOptions(detect_spikes=True))
    job = AnalysisJob(source, tmp_path / "out", DetectorSettings(), ConnectivitySettings())
    found = job.analyze().segments[0].connectivity
    assert (found.unit_ids.tolist(), found.spike_counts.tolist()) == ([10, 11], [50, 25])
    assert (tmp_path / "out" / "report.html").is_file()


def test_marks_are_on_the_files_clock():
    recording = as_recording({1: [-4.5, 20.0]}, time_unit="s")
    assert on_clock_of(recording, parse_marks(["-1=drug", "3"])) == {4.0: "drug", 8.0: ""}
    for values, cause in (
        (["21"], "runs from -5"),
        (["soon"], "give seconds"),
        (["1", "1"], "twice"),
    ):
        with pytest.raises(InputError, match=cause):
            on_clock_of(recording, parse_marks(values))


def test_wildcards_are_expanded_but_a_name_is_never_a_pattern(tmp_path):
    files = [text(tmp_path, "", name) for name in ("a1.csv", "a[1].csv", "b.csv")]
    assert expand_wildcards([tmp_path / "*.csv"]) == files
    assert expand_wildcards([files[1]]) == [files[1]]
    with pytest.raises(InputError, match="matches no file"):
        expand_wildcards([tmp_path / "*.nwb"])


def analysis_of(segments, alarms=(), method="subspace"):
    recording = as_recording({"a": [1.0], "b": [99.0]}, time_unit="s")
    settings = DetectorSettings(method=method), ConnectivitySettings()
    return Analysis(recording, *settings, tuple(alarms), tuple(segments), (), ())


@pytest.mark.parametrize("method", ["subspace", "paper"])
def test_an_alarm_is_printed_with_what_it_measured(tmp_path, capsys, method):
    numbers = {"onset_s": 40, "detected_s": 45, "f_statistic": 9, "log10_p": -9, "retained": 0}
    facts = {"evidence": "spikes", "links": [("a", "b")], "explanation": "A link vanished."}
    alarm = Alarm(index=0, channels=(), **numbers, **facts)
    segments = Segment(0, 0, 40, None, alarm=0), Segment(1, 40, 100, None)
    show_analysis(analysis_of(segments, [alarm], method), tmp_path)
    retained = "" if method == "paper" else ", 0% retained"
    assert capsys.readouterr().out.splitlines()[1:4] == [
        f"alarm 0: onset 40.000 s, detected at 45.000 s, from spikes{retained}",
        "  A link vanished.",
        "  Changed links: a -> b.",
    ]


@pytest.mark.parametrize(
    ("blind_s", "verdict"), [(100, "blind throughout"), (99.9, "over 99%"), (30, "blind for 30%")]
)
def test_no_alarm_never_passes_for_no_change(tmp_path, capsys, blind_s, verdict):
    analysis = analysis_of([Segment(0, 0, 100, None, blind_s=blind_s)])
    show_analysis(analysis, tmp_path)
    assert verdict in capsys.readouterr().out.splitlines()[-1]
    assert "blind" in in_one_line(analysis)
