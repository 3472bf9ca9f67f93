import re

import numpy as np
import pytest

from synshift.connectivity import reconstruct
from synshift.scoring import auc
from synshift_cli.paper import figures, weights
from synshift_cli.paper.experiment import Setup
from synshift_cli.paper.pipeline import EXCERPT_S, simulate_and_detect
from synshift_simulator import Rewire, Scenario, Simulation
from testbed.command import synshift

SETUP = Setup(full=False, segment_s=4.0, seed=3, backend="cpu", second_core=False)


def reproduce(folder, name, *flags):
    """The table's rows by their first cell."""
    result = synshift("reproduce", name, "--out", folder, "--no-second-core", *flags)
    assert result.returncode == 0, result.stderr
    table = (folder / f"{name}.md").read_text(encoding="utf-8")
    assert table.split() == result.stdout.split()
    page = (folder / f"{name}.html").read_text(encoding="utf-8")
    assert "Plotly.newPlot" in page
    assert not re.search(r"<script[^>]* src=", page[: page.index("plotly.js")])
    rows = [line.strip("| ").split(" | ") for line in table.splitlines() if line.startswith("|")]
    return {first: rest for first, *rest in rows}


def numbers(cell):
    return np.array(cell.split(", "), float)


def test_lif_gains_from_segmentation(tmp_path):
    rows = reproduce(tmp_path, "lif", "--segment", 4, "--backend", "cpu")
    assert re.fullmatch(r"3 of 3, within \d\d ms; 0 false", rows["Changes found"][2])
    assert numbers(rows["AUC of the score, by segment"][2]).min() >= 0.999
    cut, uncut = (rows[f"AUC of TDCC at 0.1 ms, {how}"] for how in ("by segment", "unsegmented"))
    assert numbers(cut[1]).mean() > numbers(uncut[1]).mean() + 0.03


def test_the_fluctuations_are_those_predicted(tmp_path):
    rows = reproduce(tmp_path, "fluctuations")
    for population in ("Excitatory", "Inhibitory"):
        for part in ("voltage", "recurrent", "external"):
            predicted, measured, _ = rows[f"{population}: {part}"]
            assert float(measured) == pytest.approx(float(predicted), rel=0.15)


def test_the_default_finds_new_weights_and_measures_the_old(monkeypatch):
    monkeypatch.setattr(weights, "_SIGMAS", {0.4: "yes"})
    found, correlation, _ = weights.run(SETUP).rows
    assert re.fullmatch(r"1 of 1, within \d+ ms; 0 false", found.default)
    assert numbers(correlation.default).min() > 0.8


def test_streaming_reconstructs_what_the_whole_recording_would():
    scenario = Scenario(duration_s=15, neurons=1000, recorded=60, changes=(Rewire(at_s=3.21),))
    whole = Simulation(scenario, "cpu").recording()
    with simulate_and_detect(scenario, 0.4, SETUP) as monitored:
        np.testing.assert_array_equal(monitored.tdcc(1e-4), reconstruct(whole).tdcc)
    (alarm,) = monitored.default.alarms
    for k, span_s in enumerate([(0, alarm.onset_s), (alarm.onset_s, alarm.onset_s + EXCERPT_S)]):
        np.testing.assert_array_equal(monitored.excerpt(k).score, reconstruct(whole, *span_s).score)


def test_the_area_under_the_drawn_curve_is_the_auc():
    random = np.random.default_rng(0)
    true = (random.random((60, 60)) < 0.1) * ~np.eye(60, dtype=bool)
    score = random.normal(size=(60, 60)) + 2 * true
    curve = figures.roc(score, true, "score", "black")
    assert -np.trapezoid(curve["y"], curve["x"]) == pytest.approx(auc(score, true), abs=0.002)
