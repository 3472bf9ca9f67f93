"""Run the `synshift` command as a user does."""

import subprocess
import sys

SYNSHIFT = [sys.executable, "-m", "synshift_cli"]


def synshift(*arguments, **options):
    return subprocess.run(
        [*SYNSHIFT, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )


def error_line(result):
    """The one line with which a command refused."""
    assert result.returncode != 0
    assert "Traceback" not in result.stderr
    (line,) = [line for line in result.stderr.splitlines() if line.startswith("error: ")]
    return line
