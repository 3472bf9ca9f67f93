"""Run a peer in its own environment, since the peers need older libraries than synshift."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

_PYTHON = Path(__file__).resolve().parents[1] / ".venv-peers" / "bin" / "python"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def run_peer(script: Path, *arguments: object) -> Any:
    """Run a script on one thread, and return the JSON on the last line that it prints."""
    if not _PYTHON.exists():
        raise SystemExit("The peers are not installed: run `make peers` first.")
    finished = subprocess.run(
        [_PYTHON, "-P", script, *map(str, arguments)],
        env=os.environ | _ONE_THREAD,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(finished.stdout.splitlines()[-1])
