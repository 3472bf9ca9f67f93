"""docs/recordings.md, run as a reader would run it."""

import json
import re
import shlex
from pathlib import Path

import pytest

from synshift.formats import ReadOptions
from testbed.command import synshift

GUIDE = (Path(__file__).parents[2] / "docs" / "recordings.md").read_text("utf-8")


def test_the_examples_find_the_change(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", GUIDE, re.DOTALL):
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            run = synshift(*shlex.split(line)[1:])
            assert run.returncode == 0, run.stderr
    (alarm,) = json.loads(Path("results/result.json").read_text())["alarms"]
    assert alarm["onset_s"] == pytest.approx(5.5, abs=0.1)
    assert [found.onset_s for found in names["analysis"].alarms] == [alarm["onset_s"]]
    assert len(json.loads(Path("part/result.json").read_text())["segments"]) == 1
    results = GUIDE.split("## Results")[1].split("## Formats")[0]
    for name in re.findall(r"`([\w-]+\.(?:json|npz|csv|html))`", results):
        assert (tmp_path / "results" / name).is_file()


def test_the_table_of_flags_has_every_flag_and_keyword():
    table = GUIDE.split("## Flags")[1].split("##")[0]
    flags = set(re.findall(r"--[a-z-]+", synshift("info", "--help").stdout)) - {"--help", "--json"}
    assert flags == set(re.findall(r"`(--[a-z-]+)", table))
    assert all(f"`{keyword}`" in table for keyword in ReadOptions.model_fields)
