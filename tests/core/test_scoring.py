import numpy as np
import pytest

from synshift import InputError, scoring

TRUTH = np.array([[0, 1, 0], [0, 0, -2], [0, 0, 0]])
# By size: a link (9), a miss (5), a link tied with a miss (3), two misses. The diagonal is ignored.
SCORE = np.array([[99, 9, 5], [3, 99, -3], [1, 0, 99]])


def test_scores_match_a_count_by_hand():
    assert scoring.auc(SCORE, TRUTH) == pytest.approx((4 + 2.5) / 8)
    assert scoring.average_precision(SCORE, TRUTH) == pytest.approx((1 + 2 / 4) / 2)
    assert scoring.matthews(SCORE > 4, TRUTH) == pytest.approx((1 * 3 - 1 * 1) / 8)
    assert scoring.matthews(SCORE > 100, TRUTH) == 0


def test_a_truth_without_links_cannot_be_scored():
    with pytest.raises(InputError, match="both linked and unlinked"):
        scoring.auc(SCORE, 0 * TRUTH)


def test_each_change_takes_one_alarm_after_it():
    match = scoring.match_alarms([9.9, 10.1, 10.2, 25], [10, 20], margin_s=1)
    assert match == ([1, None], [0, 2, 3])
