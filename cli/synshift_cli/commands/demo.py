"""`synshift demo`: the paper's experiment, through a real service."""

import os
import re
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from synshift_cli.console import out, progress_bar, status
from synshift_cli.processes import Child, child, unwind_on_sigterm
from synshift_client import Client, Stream

_STREAM = "demo"
_SEGMENTS = 4
_POLL_S = 0.25


def command(
    duration: Annotated[
        float, typer.Option(min=20, help="Simulated seconds, in four equal segments.")
    ] = 400,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    port: Annotated[int, typer.Option(min=0, max=65535, help="By default, a free one.")] = 0,
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep the dashboard up until Ctrl-C.")
    ] = False,
    spikes_only: Annotated[
        bool, typer.Option("--spikes-only", help="Send no voltage: detect from the spikes alone.")
    ] = False,
) -> None:
    """Stream a simulated network with three rewirings to a service, and score what it finds."""
    unwind_on_sigterm()
    began = time.monotonic()
    changes_s = [round(duration * k / _SEGMENTS, 3) for k in range(1, _SEGMENTS)]
    # The demo's service is its own: settings meant for a real one must not reach it.
    env = {name: value for name, value in os.environ.items() if not name.startswith("SYNSHIFT_")}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="synshift-demo-")))

        def start(name: str, *flags: object) -> Child:
            return stack.enter_context(child(name, *flags, folder=folder, env=env))

        service = start("serve", "--port", port, "--data", folder / "data")
        url = _wait_for(service, r"serving on (http://\S+)\s")
        dashboard = f"{url}/#/streams/{_STREAM}"
        status.print(f"Dashboard: {dashboard}")
        recorded = "the spikes of 200 recorded" if spikes_only else "200 recorded"
        status.print(f"4000 LIF neurons, {recorded}, rewired at {_listed(changes_s)} s")
        simulator = start(
            *("simulate", "--duration", duration, "--seed", seed, "--truth", folder / "truth.npz"),
            *(f"--change-at={at_s}" for at_s in changes_s),
            *(["--spikes-only"] if spikes_only else []),
            *("--to", url, "--stream", _STREAM, "--voltage-retention", "none"),
        )
        _wait_for(simulator, r"(/v1/streams/)")

        # The client closes first, which ends any thread that still waits on it.
        threads = stack.enter_context(ThreadPoolExecutor(2))
        stream = stack.enter_context(Client(url, token="")).stream(_STREAM)
        tasks = {
            threads.submit(_print_alarms, stream, changes_s),
            threads.submit(_show_progress, stream, duration),
        }
        while tasks:
            _supervise(service, simulator)
            finished, tasks = wait(tasks, timeout=0)
            for task in finished:
                task.result()

        # Imported once the simulator has left, to keep the demo's peak memory down.
        from synshift_cli.output.scorecard import scorecard

        out.print(scorecard(stream, folder / "truth.npz"))
        elapsed_s = time.monotonic() - began
        out.print(f"{duration:g} s in {elapsed_s:.0f} s: {duration / elapsed_s:.1f} x real time")
        if stay:
            status.print(f"The dashboard stays at {dashboard} until Ctrl-C.")
            while True:
                _supervise(service)


def _supervise(*children: Child) -> None:
    time.sleep(_POLL_S)
    for process in children:
        process.check()


def _wait_for(process: Child, pattern: str) -> str:
    while not (announced := re.search(pattern, process.output())):
        _supervise(process)
    return announced[1]


def _listed(times_s: list[float]) -> str:
    return ", ".join(f"{time_s:g}" for time_s in times_s)


def _show_progress(stream: Stream, duration_s: float) -> None:
    with progress_bar("Streaming") as show:
        while not (info := stream.info()).closed:
            show(info.next_sample / stream.spec.sample_rate_hz / duration_s)
            time.sleep(_POLL_S)
        show(1.0)


def _print_alarms(stream: Stream, changes_s: list[float]) -> None:
    missed_s = set(changes_s)
    for alarm in stream.follow_alarms():
        true_s = min(changes_s, key=lambda change_s: abs(change_s - alarm.onset_s))
        missed_s.discard(true_s)
        out.print(
            f"Alarm {alarm.index}: onset {alarm.onset_s:.4f} s, true {true_s:.4f} s, "
            f"raised {1000 * (alarm.detected_s - true_s):.0f} ms after the change"
        )
    if missed_s:
        out.print(
            f"Missed: no alarm for {_listed(sorted(missed_s))} s. The detector needs a reference "
            "before each change, so try a longer --duration."
        )
