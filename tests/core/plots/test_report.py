import base64
import gzip
import json
import re
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from synshift.analysis import analyze
from synshift.analysis_result import Segment
from synshift.detection import Reading
from synshift.errors import SynshiftError
from synshift.events import AlarmRefined, SegmentClosed
from synshift.plots import write_report
from synshift.plots.page import plotly_script
from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec
from tests.core.plots.planted import MARKUP

DAY_S = 86_400


@pytest.fixture
def report(tmp_path):
    """Writes a report; gives its HTML without plotly.js, and the views stored in it."""

    def write(analysis, **options):
        write_report(analysis, tmp_path / "report.html", **options)
        html = (tmp_path / "report.html").read_text().replace(plotly_script().read_text(), "")
        views = {}
        for kind, name, text in re.findall(r'"application/(\w+)" id="(.+?)">(.*?)</script>', html):
            unpacked = text if kind == "json" else gzip.decompress(base64.b64decode(text))
            views[name] = json.loads(unpacked)
        return html, views

    return write


def test_the_report_holds_every_view_and_the_settings_and_no_markup_of_the_user(analysis, report):
    html, views = report(analysis, title=f"{MARKUP}\udcff")
    assert set(views) == {"overview", "segment-0", "segment-1", "alarm-0"}
    assert len(views["segment-0"]["curves"]) == views["segment-0"]["total"] == 2
    assert len(views["segment-0"]["strengths"]) == len(views["alarm-0"]["strengths"]) == 2
    assert "false_discovery_rate</th><td>0.001</td>" in html
    assert "method</th><td>paper</td>" in html
    assert "<img" not in html
    assert "</script><b>" not in html


def test_spikes_alone_of_one_unit(report):
    spec = StreamSpec(sample_rate_hz=1000, channels=0)
    html, views = report(analyze(ArrayRecording(spec, None, [0.5, 1.5], [2**62 + 1] * 2)))
    assert views["segment-0"]["units"] == [str(2**62 + 1)]
    assert views["overview"]["health"]["figure"] is None
    assert not views["overview"]["detector"]["ever_armed"]
    assert "never armed" in html


def test_voltage_alone_that_starts_late_and_has_a_gap(report):
    spec = StreamSpec(sample_rate_hz=100, channels=1)
    recording = ArrayRecording(spec, np.zeros((200, 1)), stretches=[(500, 600), (900, 1000)])
    overview = report(analyze(recording))[1]["overview"]
    seen = {"expected_delay_s": None, "blind_s": 5, "status": "no_spikes"}
    assert overview["segments"] == [{"index": 0, "start_s": 5, "end_s": 10} | seen]
    assert overview["raster"]["figure"] is None
    (gap,) = (trace for trace in overview["timeline"]["data"] if trace.get("name") == "Gap")
    assert np.frombuffer(base64.b64decode(gap["x"]["bdata"])).tolist() == [6, 6, 9, 9]


def test_unreadable_spikes_cost_only_the_figures_that_need_them(analysis, report, monkeypatch):
    def fail(*_):
        raise SynshiftError("the spikes are damaged")

    monkeypatch.setattr(analysis.recording, "spikes", fail)
    views = report(analysis)[1]
    damaged = {"error": "the spikes are damaged"}
    assert views["overview"]["raster"] == views["segment-0"]["strengths"] == damaged
    assert len(views["overview"]["alarms"]) == 1
    assert len(views["segment-0"]["curves"]) == 2


def test_a_recording_without_samples(report):
    _, views = report(analyze(ArrayRecording(StreamSpec(sample_rate_hz=100, channels=0))))
    assert views["overview"]["segments"] == []


def test_a_day_with_hundreds_of_segments_stays_small(analysis, report):
    edges = np.linspace(0, DAY_S, 201).tolist()
    spans = list(enumerate(pairwise(edges)))
    segments = [Segment(i, a, b, analysis.segments[i % 2].connectivity) for i, (a, b) in spans]
    alarms = [
        analysis.alarms[0].model_copy(update={"index": i, "onset_s": b, "detected_s": b + 0.1})
        for i, (_, b) in spans[:-1]
    ]
    events = [AlarmRefined(alarm=alarm) for alarm in alarms] + [
        SegmentClosed(index=i, start_s=a, end_s=b, reason="alarm" if b < DAY_S else "end")
        for i, (a, b) in spans
    ]
    spec = analysis.recording.spec.model_copy(update={"sample_rate_hz": 1})
    day = replace(
        analysis,
        recording=ArrayRecording(spec, np.zeros((DAY_S, spec.channels), np.int8)),
        segments=segments,
        alarms=alarms,
        events=events,
        readings=[Reading(time_s, 1, 2) for time_s in range(DAY_S)],
    )
    html, views = report(day)
    assert len(views) == 1 + len(segments) + len(alarms)
    assert len(html) < 3e6


def test_thousands_of_units_stay_small_and_say_what_was_left_out(analysis, report):
    few, repeats = analysis.segments[0].connectivity, 200
    square = [name for name, value in vars(few).items() if np.ndim(value) == 2]
    many = replace(
        few,
        unit_ids=np.arange(len(few.unit_ids) * repeats),
        **{name: np.tile(getattr(few, name), (repeats, repeats)) for name in square},
    )
    html, views = report(replace(analysis, segments=[Segment(0, 0, 120, many)], alarms=()))
    view = views["segment-0"]
    assert (view["total"], len(view["columns"]["pre"])) == (2 * repeats**2, 5000)
    assert view["units_per_cell"] == 5
    assert len(html) < 3e6


def test_neither_the_report_nor_the_dashboard_imports_plotly():
    code = "import sys, synshift.plots, synshift_service.dashboard; print('plotly' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
