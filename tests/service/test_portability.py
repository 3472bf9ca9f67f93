"""What Windows lacks or forbids, imitated here. No test runs on Windows itself."""

import os
from pathlib import Path

from synshift_service.storage import files
from synshift_service.storage.layout import DataFolder
from testbed.rig import SMALL, Rig, noise
from testbed.server import running_server

WITHOUT_POSIX = """
import builtins, os

real_import = builtins.__import__

def without_posix(name, scope=None, *more, **named):
    if name in ("fcntl", "resource") and (scope or {}).get("__name__", "").startswith("synshift"):
        raise ModuleNotFoundError(name)
    return real_import(name, scope, *more, **named)

builtins.__import__ = without_posix
del os.pwrite, os.fdatasync, os.setpgrp, os.nice
"""


def test_the_service_runs_without_the_calls_that_only_posix_has(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    with running_server(tmp_path / "data", env={"PYTHONPATH": path}) as server:
        rig = Rig(server, "rig").create(**SMALL).send([noise(0)]).finish()
        assert rig.connectivity(0).spike_counts.sum() == 10


def test_on_windows_no_folder_is_opened_and_a_rename_waits_for_a_reader(tmp_path, monkeypatch):
    def open_as_windows(path, flags, mode):
        assert Path(path).is_file()
        assert flags & os.O_RDWR
        return real_open(path, flags, mode)

    def replace_once_free(old, new):
        if refusals:
            raise refusals.pop()
        return real_replace(old, new)

    real_open, real_replace, refusals = os.open, Path.replace, [PermissionError()]
    (tmp_path / "draft").mkdir()
    (tmp_path / "draft/file").write_text("whole")
    with monkeypatch.context() as patch:
        patch.setattr(files, "_IS_WINDOWS", True)
        patch.setattr(os, "open", open_as_windows)
        patch.setattr(Path, "replace", replace_once_free)
        files.publish(tmp_path / "draft", tmp_path / "done")
    assert (tmp_path / "done/file").read_text() == "whole"


def test_a_stream_whose_folder_cannot_be_moved_stays_deleted(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    data = DataFolder(tmp_path)
    with data.claimed(), monkeypatch.context() as patch:
        folder = data.publish(data.draft("rig"))
        patch.setattr(Path, "replace", refuse)
        data.withdraw(folder)
        assert data.streams() == []
    with data.claimed():
        assert not folder.path.exists()
