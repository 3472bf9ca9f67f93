import os
import signal
import subprocess
from unittest import mock

from synshift_cli import processes


def test_on_windows_a_child_is_asked_to_stop_before_it_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(signal, "CTRL_BREAK_EVENT", 1, raising=False)
    with (
        mock.patch("subprocess.Popen") as popen,
        processes.child("serve", folder=tmp_path, env=os.environ),
    ):
        popen.return_value.poll.side_effect = [None, 0]
    assert popen.call_args.kwargs["creationflags"] == 512
    call = mock.call
    assert popen.return_value.mock_calls[:4] == [
        call.send_signal(1),
        call.poll(),
        call.poll(),
        call.kill(),
    ]
