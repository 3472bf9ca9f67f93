import json
from pathlib import Path

import numpy as np
import pytest

from synshift import ConnectivitySettings, DetectorSettings, reconstruct
from synshift.formats import Source, write_recording
from synshift.parallel.cluster import connect
from synshift.parallel.reconstruction import SpreadReconstruction
from synshift_cli.batch import plan_batch
from synshift_simulator import Rewire, Scenario, Simulation
from testbed.command import error_line, synshift
from tests.cluster import running_cluster


@pytest.fixture(scope="module")
def cluster():
    with running_cluster(workers=2) as up:
        yield up


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    changes = (Rewire(at_s=12.3),)
    scenario = Scenario(
        duration_s=45, neurons=400, recorded=40, sample_rate_hz=2000, changes=changes
    )
    simulation = Simulation(scenario)
    write_recording(folder / "long.zarr", simulation.spec, simulation.chunks())
    times_s = np.random.default_rng(0).uniform(0, 30, 600)
    np.savez(folder / "spikes.npz", spike_times_s=times_s, spike_units=np.arange(600) % 3)
    (folder / "broken.npz").write_bytes(b"PK")
    return folder


def results(folder):
    result = json.loads((folder / "result.json").read_text())
    arrays = []
    for segment in result["segments"]:
        with np.load(folder / segment["connectivity"]) as saved:
            arrays.append(dict(saved))
    return result, arrays


def test_folders_follow_the_recordings_and_never_collide():
    paths = ["/d/a/rec.nwb", "/d/b/rec.nwb", "/d/b/x.npz", "/d/b/x.csv", "/d/b/../b/x.csv"]
    sources = [Source(Path(path)) for path in paths]
    jobs = plan_batch(sources, Path("/out"), DetectorSettings(), ConnectivitySettings())
    folders = ["/out/a/rec", "/out/b/rec", "/out/b/x.npz", "/out/b/x.csv"]
    assert [str(job.folder) for job in jobs] == folders


def test_a_batch_on_a_cluster_equals_one_without(recordings, cluster, tmp_path):
    def analyze(out, *flags):
        names = ("broken.npz", "long.zarr", "spikes.npz")
        run = synshift("analyze", *names, "--out", tmp_path / out, *flags, cwd=recordings)
        assert "1 of 3 recordings failed" in error_line(run)
        assert "broken.npz: failed: " in run.stderr
        return run.stdout.count("finished earlier")

    on_cluster = ("--scheduler", cluster.address)
    assert (analyze("here"), analyze("there", *on_cluster)) == (0, 0)
    for name in ("long", "spikes"):
        np.testing.assert_equal(*(results(tmp_path / out / name) for out in ("here", "there")))

    spread = synshift(
        "analyze", "long.zarr", "--out", tmp_path / "one", *on_cluster, cwd=recordings
    )
    assert spread.returncode == 0, spread.stderr
    np.testing.assert_equal(results(tmp_path / "one"), results(tmp_path / "here" / "long"))

    assert analyze("there") == 2


def test_a_worker_killed_mid_job_changes_nothing(recordings, cluster):
    source = Source(recordings / "long.zarr")
    recording, settings, reported = source.open(), ConnectivitySettings(), []

    def kill_a_worker_at_first(done):
        if 0 < done < 1 and cluster.workers[0].poll() is None:
            cluster.workers[0].kill()
        reported.append(done)

    with connect(cluster.address) as client:
        spread = SpreadReconstruction(client, source)
        found = spread(recording, 0, 45, settings, kill_a_worker_at_first)
    assert cluster.workers[0].wait(10) == -9
    assert reported == sorted(reported)
    np.testing.assert_equal(found.to_arrays(), reconstruct(recording).to_arrays())
