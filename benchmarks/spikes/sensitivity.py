"""How soon and how exactly a change is found, and whether the monitor knew how soon."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.detection.runs import spread
from benchmarks.report import table
from benchmarks.spikes.recordings import real, simulated, watch
from synshift.events import Alarm
from testbed import surrogates
from testbed.surrogates import Trains

_HEADER = ["Delay (s)", "Onset error (s)", "Delay over `expected_delay_s`"]


class Change(NamedTuple):
    trains: Trains
    at_s: float
    is_complete: bool = True
    """Whether all links change, which is what the expected delay speaks of."""
    links: tuple = ()


def cases(seeds: range, cuts: int) -> list[tuple[str, float, float, Iterator[Change]]]:
    """Each one's name, its targets for the delay and the onset, and its recordings."""
    return [
        ("LIF, 200 units, after 60 s: full rewiring", 1, 0.1, _simulated("lif", seeds)),
        ("The same, 10% moved", 20, 5, _simulated("lif 10%", seeds)),
        ("Cortex, 100 units, after 300 s: full rewiring", 40, 10, _simulated("cortex", seeds)),
        ("w-maze: five planted links appear", 600, 120, _planted(seeds, "start_s")),
        ("w-maze: five planted links vanish", 600, 120, _planted(seeds, "end_s")),
        ("ca1: links cut after the first hour", 1200, 300, _cut(range(seeds[0], seeds[0] + cuts))),
    ]


def names_them(alarm: Alarm, links: tuple) -> bool:
    """Whether it names at least four of the five links, and at most one other."""
    named = set(alarm.links)
    return len(named & set(links)) >= 4 and len(named - set(links)) <= 1


def report(seeds: range) -> None:
    header = ["Change", "Target: delay, onset (s)", "On target", *_HEADER, "Links named"]
    rows = (
        [name, f"{delay_s}, {onset_s}", *_score(changes, delay_s, onset_s)]
        for name, delay_s, onset_s, changes in cases(seeds, cuts=2 * len(seeds))
    )
    table("Sensitivity", header, rows)


def report_limits(seeds: range) -> None:
    def reduced(units: int, kept: float, reference_s: float) -> Iterator[Change]:
        for seed, ((times_s, ids), at_s, *_) in zip(
            seeds, _simulated("cortex", seeds), strict=True
        ):
            rng = np.random.default_rng(seed)
            taken = np.isin(ids, rng.permutation(100)[:units]) & (rng.random(len(ids)) < kept)
            taken &= times_s >= at_s - reference_s
            yield Change((times_s[taken] - (at_s - reference_s), ids[taken]), reference_s)

    settings = [(100, 1, 300), (70, 1, 300), (50, 1, 300), (30, 1, 300), (100, 0.7, 300)]
    settings += [(100, 0.5, 300), (100, 0.3, 300), (100, 1, 150), (100, 1, 75), (100, 1, 30)]
    rows = (
        [
            units,
            f"{6 * kept:.1f}",
            reference_s,
            *_score(reduced(units, kept, reference_s), 98, 98)[:-1],
        ]
        for units, kept, reference_s in settings
    )
    header = ["Units", "Mean rate (Hz)", "Reference (s)", "Found within 98 s", *_HEADER]
    table("Limits, on the cortex model", header, rows)


def _simulated(name: str, seeds: range) -> Iterator[Change]:
    return (Change(*simulated(name, seed), "%" not in name) for seed in seeds)


def _planted(seeds: range, edge: str) -> Iterator[Change]:
    trains = real("w-maze")
    at_s = (trains[0].min() + trains[0].max()) / 2
    for rng in map(np.random.default_rng, seeds):
        links = surrogates.choose_links(trains, rng)
        yield Change(surrogates.plant(trains, links, rng, **{edge: at_s}), at_s, False, links)


def _cut(seeds: range) -> Iterator[Change]:
    trains = real("ca1")
    for rng in map(np.random.default_rng, seeds):
        at_s = rng.uniform(3600, trains[0].max() - 1200)
        yield Change(surrogates.cut(trains, rng, at_s), at_s)


def _score(changes: Iterable[Change], delay_limit_s: float, onset_limit_s: float) -> list[str]:
    delays_s, errors_s, ratios, named, on_target, runs, blind = [], [], [], [], 0, 0, 0
    for trains, at_s, is_complete, links in changes:
        run, runs = watch(trains), runs + 1
        alarms = run.alarms()
        expected_s = [delay for time_s, delay in run.expected_delays_s.items() if time_s <= at_s][
            -1
        ]
        blind += is_complete and expected_s is None
        if not alarms:
            continue
        delays_s.append(alarms[0].detected_s - at_s)
        errors_s.append(abs(alarms[0].onset_s - at_s))
        is_timely = 0 < delays_s[-1] <= delay_limit_s and errors_s[-1] <= onset_limit_s
        on_target += is_timely and len(alarms) == 1
        ratios += [delays_s[-1] / expected_s] if is_complete and expected_s else []
        named += [names_them(alarms[0], links)] if links else []
    ratio = f"{min(ratios):.2g} to {max(ratios):.2g}" if ratios else "-"
    ratio += f"; {blind} not armed" if blind else ""
    naming = f"Right in {sum(named)} of {runs}" if named else "-"
    return [f"{on_target} of {runs}", spread(delays_s), spread(errors_s), ratio, naming]
