import re
from pathlib import Path

import pytest

from synshift.scoring import auc
from synshift_simulator import Rewire, Scenario, Simulation

GUIDE = Path(__file__).resolve().parents[2] / "docs" / "client.md"


def test_the_guides_examples_run(url, capsys):
    simulation = Simulation(Scenario(duration_s=7, seed=5, changes=(Rewire(at_s=4.25),)))

    def acquire():
        return ((c.voltage, c.spike_times_s, c.spike_units) for c in simulation.chunks())

    names = {"acquire": acquire}
    for example in re.findall(r"```python\n(.*?)```", GUIDE.read_text(), re.S):
        exec(example.replace("http://127.0.0.1:8000", url), names)
    (printed_s,) = re.findall(r"changed at (\S+) s", capsys.readouterr().out)
    assert float(printed_s) == pytest.approx(4.25, abs=0.02)
    assert len(names["alarms"]) == 1
    ids = names["wiring"].unit_ids
    assert auc(names["wiring"].score, simulation.truth().weights[0][ids][:, ids]) > 0.99
