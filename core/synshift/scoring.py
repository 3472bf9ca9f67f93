"""Compare results with a known truth. Analysis never imports this."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from synshift.arrays import Array, Bools
from synshift.errors import InputError

__all__ = ["AlarmMatch", "auc", "average_precision", "match_alarms", "matthews"]


def auc(score: Array, true_weight: Array) -> float:
    """Area under the ROC curve of |score| over all ordered pairs of distinct units.

    Args:
        score: [pre, post]: larger in size for a likelier link, such as `Connectivity.score`.
        true_weight: [pre, post]: the true weights, 0 where there is no link.

    Returns:
        1 for a perfect ranking, and 0.5 for chance.

    Examples:
        >>> truth = np.array([[0, 1, 0], [0, 0, -1], [0, 0, 0]])
        >>> score = np.array([[0, 9, 5], [1, 0, -4], [2, 0, 0]])
        >>> auc(score, truth)
        0.875
    """
    size, linked = _pairs(score, true_weight)
    links, others = np.count_nonzero(linked), np.count_nonzero(~linked)
    return float((rankdata(size)[linked].sum() - links * (links + 1) / 2) / (links * others))


def average_precision(score: Array, true_weight: Array) -> float:
    """The mean, over true links, of the precision among pairs with at least that |score|.

    Args:
        score: [pre, post]: larger in size for a likelier link, such as `Connectivity.score`.
        true_weight: [pre, post]: the true weights, 0 where there is no link.

    Returns:
        1 for a perfect ranking. Chance gives about the fraction of pairs that are linked.

    Examples:
        >>> truth = np.array([[0, 1, 0], [0, 0, -1], [0, 0, 0]])
        >>> score = np.array([[0, 9, 5], [1, 0, -4], [2, 0, 0]])
        >>> round(average_precision(score, truth), 2)
        0.83
    """
    size, linked = _pairs(score, true_weight)
    return float(np.mean(rankdata(-size[linked], "max") / rankdata(-size, "max")[linked]))


def matthews(connected: Array, true_weight: Array) -> float:
    """Matthews correlation of the claimed links with the true ones; 0 if none or all are.

    Args:
        connected: [pre, post]: true for each link that is claimed.
        true_weight: [pre, post]: the true weights, 0 where there is no link.

    Returns:
        From -1 to 1, where 1 means that exactly the true links are claimed.

    Examples:
        >>> truth = np.array([[0, 1, 0], [0, 0, -1], [0, 0, 0]])
        >>> round(matthews(truth > 0, truth), 2)  # one of the two links is found
        0.63
    """
    size, linked = _pairs(connected, true_weight)
    claimed = size > 0
    if claimed.all() or not claimed.any():
        return 0.0
    return float(np.corrcoef(claimed, linked)[0, 1])


class AlarmMatch(NamedTuple):
    """For each true change the position of its alarm, or None; and the alarms left over.

    Examples:
        >>> match_alarms([61.0], [60.0, 120.0], margin_s=5).found.count(None)  # missed changes
        1
    """

    found: list[int | None]
    """For each change, the position of its alarm; None if it was missed."""
    false: list[int]
    """The positions of the alarms that match no change."""


def match_alarms(
    detected_s: Sequence[float], changes_s: Sequence[float], *, margin_s: float
) -> AlarmMatch:
    """Give each change the first free alarm raised within `margin_s` after it.

    Args:
        detected_s: When each alarm was raised, in seconds.
        changes_s: When the wiring truly changed, in seconds.
        margin_s: The longest delay that still counts, in seconds.

    Returns:
        The alarm of each change, and the false alarms.

    Examples:
        >>> match_alarms([10.0, 61.0], [60.0, 120.0], margin_s=5)
        AlarmMatch(found=[1, None], false=[0])
    """
    free = list(range(len(detected_s)))
    found: list[int | None] = []
    for change_s in changes_s:
        match = next((i for i in free if 0 <= detected_s[i] - change_s <= margin_s), None)
        found.append(match)
        if match is not None:
            free.remove(match)
    return AlarmMatch(found, free)


def _pairs(score: Array, true_weight: Array) -> tuple[Array, Bools]:
    if score.shape != true_weight.shape:
        raise InputError("score", f"has shape {score.shape} but the truth has {true_weight.shape}")
    distinct = ~np.eye(len(score), dtype=bool)
    linked = true_weight[distinct] != 0
    if linked.all() or not linked.any():
        raise InputError("true_weight", "needs both linked and unlinked pairs to score against")
    return np.abs(score[distinct].astype(np.float64)), linked
