import json

import numpy as np
import pytest

from synshift.connectivity import ConnectivitySettings
from synshift.errors import InputError
from synshift.formats import Source
from synshift_cli.phases import by_well, compare_phases, reconstruct_phases
from testbed.command import synshift
from tests.core.formats.common import axion_list


def phase(path, seed, units="abc", linked=True):
    """Independent units, but for a link from a to b."""
    rng = np.random.default_rng(seed)
    trains = {unit: rng.uniform(0, 200, 1500) for unit in units}
    if linked:
        trains["b"] = np.r_[trains["b"], trains["a"][:400] + rng.normal(0.002, 0.0003, 400)]
    ids = np.repeat(list(trains), [len(train) for train in trains.values()])
    np.savez(path, spike_times_s=np.concatenate(list(trains.values())), spike_units=ids)
    return Source(path)


def test_a_link_that_a_drug_blocks_is_lost_and_then_regained(tmp_path):
    phase(tmp_path / "1-baseline.npz", 0)
    phase(tmp_path / "2-drug.npz", 1, units="Aabc", linked=False)
    phase(tmp_path / "3-washout.npz", 2)
    run = synshift("compare", tmp_path / "*.npz", "--out", tmp_path / "out")
    assert run.returncode == 0, run.stderr
    assert "1-baseline to 2-drug: 1 lost among 3 units" in run.stdout
    assert "1-baseline to 3-washout: no significant change" in run.stdout
    comparisons = json.loads((tmp_path / "out/comparison.json").read_text())["comparisons"]
    changes = [[(c["pre"], c["post"], c["change"]) for c in one["changes"]] for one in comparisons]
    assert changes == [[("a", "b", "lost")], [("a", "b", "gained")], []]
    assert comparisons[0]["units_left_out"] == ["A"]
    assert '"a","b","lost"' in (tmp_path / "out" / comparisons[0]["table"]).read_text()


def test_recordings_whose_ids_differ_are_not_said_to_be_alike(tmp_path):
    sources = [phase(tmp_path / f"{units}.npz", 0, units, False) for units in ("ab", "xy")]
    with pytest.raises(InputError, match="share no pair of units"):
        compare_phases(reconstruct_phases(sources, ConnectivitySettings()), 0.05)


def test_plates_are_compared_in_the_wells_that_all_have(tmp_path):
    plates = {"a.csv": ["A1_11", "A2_11", "A3_11"], "b.csv": ["A1_11", "A1_12", "A3_11"]}
    sources = [Source(axion_list(tmp_path / n, [1.5, 2.5, 3.5], ids)) for n, ids in plates.items()]
    wells = by_well(sources)
    assert list(wells) == ["A1", "A3"]
    assert wells["A1"][1].open().unit_ids.tolist() == ["A1_11", "A1_12"]
