"""How much evidence an alarm needs, and how long a full rewiring would take to give it."""

import math

from synshift.detection.statistics.links.candidates import LONGEST_WINDOW_S
from synshift.detection.statistics.links.hypotheses import all_gone
from synshift.detection.statistics.links.pattern import LinkPattern, Responses, Tolerance

# About the most candidates that are held at once.
_CANDIDATES = 24
_SHORTEST_DELAY_S = 0.05
# What the links still seemed to show after full rewirings, in models and in jittered recordings.
_LEFT_OVER = 0.15
_BISECTIONS = 6


def threshold(window_s: float, false_alarm_interval_s: float) -> float:
    """The log likelihood ratio that a window of this length must exceed.

    A likelihood ratio may be looked at as often as one likes (Ville's inequality). So it is the
    candidates that share the false alarms, and those that live this long come once in about that
    time.
    """
    share = window_s / (_CANDIDATES * false_alarm_interval_s)
    return -math.log(min(share, 1 / _CANDIDATES))


def expected_delay_s(
    links: LinkPattern,
    recent: Responses,
    recent_s: float,
    tolerance: Tolerance,
    false_alarm_interval_s: float,
    first_scan_s: float,
) -> float | None:
    """The shortest window that would pass its threshold if the links showed nothing in it.

    The units are taken to go on firing as in the `recent` stretch. None if no window would.
    Windows that are scanned for new links gain about as much from those, unless they rest on a
    sorting and must do without its busiest units.
    """

    def suffices(window_s: float) -> bool:
        times, needed = window_s / recent_s, threshold(window_s, false_alarm_interval_s)
        responses = Responses(*(times * v for v in (_LEFT_OVER * recent.expected, *recent[1:])))
        sides = 1 if tolerance.is_sorted or window_s < first_scan_s else 2
        return sides * all_gone(links, responses, tolerance, needed) > needed + math.log(3)

    short_s, long_s = _SHORTEST_DELAY_S, LONGEST_WINDOW_S
    if not suffices(long_s):
        return None
    for _ in range(_BISECTIONS):
        middle_s = math.sqrt(short_s * long_s)
        short_s, long_s = (short_s, middle_s) if suffices(middle_s) else (middle_s, long_s)
    return long_s
