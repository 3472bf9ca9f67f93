import re

import pytest
from pydantic import ValidationError

from synshift.errors import InputError
from synshift_simulator import DriveModulation, DriveStep, Reweight, Rewire, Scenario

WAVE = DriveModulation(depth=0.2, period_s=1)
TOML = """
model = "hh"
duration_s = 60
recorded = [5, 3]

[[changes]]
kind = "reweight"
at_s = 20
sigma = 0.4

[[changes]]
kind = "drive"
at_s = 40
factor = 2
"""


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"duration_s": 0}, "duration_s: .*greater than 0"),
        ({"duration_s": float("nan")}, "duration_s: "),
        ({"neurons": 100}, "in_degree: .*only 20 are inhibitory; use at most 19"),
        ({"neurons": 10**8}, "neurons: these make 8000000000 synapses"),
        ({"neurons": 10**400}, "neurons: "),
        ({"recorded": 4001}, "recorded: asks for 4001 of 4000"),
        ({"recorded": ()}, "recorded: asks for 0"),
        ({"recorded": (1, 4000)}, "recorded: holds 4000, but the neurons are 0 to 3999"),
        ({"recorded": (1, 1)}, "recorded: names one of the neurons twice"),
        ({"sample_rate_hz": 60_000}, "sample_rate_hz: .*50000 steps a second"),
        ({"delay_s": 0.00105}, "delay_s: .*use 0.00104 or 0.00106"),
        ({"morris_lecar_kick": "authors"}, "does not apply to the lif model"),
        ({"changes": [Rewire(at_s=10)]}, "changes: one is at 10 s, but the recording ends at 10 s"),
        ({"changes": [Rewire(at_s=5), Rewire(at_s=5)]}, "at 5 s and 5 s overlap"),
        ({"changes": [Rewire(at_s=1, over_s=5), Rewire(at_s=4)]}, "at 1 s and 4 s overlap"),
        ({"changes": [Rewire(at_s=8, over_s=5)]}, "over_s: .*past the recording's end"),
        ({"changes": [Rewire(at_s=8, over_s=1e300)]}, "over_s: .*past the recording's end"),
        ({"changes": [Rewire(at_s=1, units=(200,))]}, "units: holds 200"),
        ({"changes": [Rewire(at_s=1, fraction=1e-9)]}, "fraction: .*of 320000 synapses is none"),
        ({"changes": [Reweight(at_s=1, sigma=0)]}, "sigma: is 0, as the weights' already is"),
        ({"changes": [WAVE, WAVE]}, "modulated twice"),
        ({"changes": [DriveStep(at_s=1, factor=f) for f in (2, 3)]}, "steps twice at 1 s"),
        ({"changes": [{"kind": "melt", "at_s": 1}]}, "'rewire', 'reweight', 'scale', 'drive'"),
        ({"cortex": {"drive_hz": 5}}, "does not apply to the lif model"),
        ({"model": "cortex", "delay_s": 0.001}, "set cortex.min_delay_s"),
        ({"model": "cortex", "sample_rate_hz": 20_000}, "takes 10000 steps a second"),
        ({"model": "cortex", "neurons": 400}, "100 inhibitory inputs, but of 400 neurons only 80"),
        ({"model": "cortex", "cortex": {"min_delay_s": 0.004}}, "above max_delay_s"),
        ({"model": "cortex", "cortex": {"excitatory_rise_s": 0.003}}, "below excitatory_decay_s"),
        ({"changes": [{"kind": "stimulus"}]}, "a stimulus needs the cortex model"),
        ({"changes": [{"kind": "up-down", "at_s": 2, "until_s": 1}]}, "it must follow at_s"),
        ({"changes": [{"kind": "scale", "at_s": 2}]}, "in effect already"),
        (
            {"changes": [{"kind": "scale", "at_s": s, "inhibitory": 2} for s in (1, 2)]},
            "at 2 s are in",
        ),
        ({"measurement": {"missed": 0.2}}, "has settings but no kind"),
        ({"measurement": "imaging"}, "imaging needs mV"),
        ({"measurement": {"kind": "sorting"}, "noise": 1}, "spike sorting records none"),
        ({"measurement": {"kind": "sorting", "missed": 2}}, "measurement.sorting.missed"),
        ({"nuerons": 5}, "nuerons: Extra inputs"),
    ],
)
def test_an_impossible_scenario_is_refused_with_its_cause(fields, message):
    with pytest.raises(ValidationError) as refusal:
        Scenario(**{"duration_s": 10} | fields)
    assert re.search(message, str(InputError.from_validation(refusal.value)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_toml_file_gives_a_scenario_that_keywords_override(tmp_path, encoding):
    path = tmp_path / "scenario.toml"
    path.write_text(TOML, encoding=encoding)
    changes = (Reweight(at_s=20, sigma=0.4), DriveStep(at_s=40, factor=2))
    expected = Scenario(model="hh", duration_s=50, recorded=(5, 3), changes=changes)
    assert Scenario.from_toml(path, duration_s=50) == expected


def test_a_broken_toml_file_is_refused_with_its_line(tmp_path):
    path = tmp_path / "scenario.toml"
    path.write_text("duration_s = 60\nmodel = hh\n")
    with pytest.raises(InputError, match=r"is not TOML: .*line 2"):
        Scenario.from_toml(path)
