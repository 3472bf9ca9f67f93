"""Take all pairs through scan and judge, a batch at a time, and the suspects once more."""

from collections.abc import Callable, Iterator

import numpy as np

from synshift.arrays import Array, Bools, Floats, Ints
from synshift.connectivity.judge import Judge, Scan, Verdict

_PAIRS_PER_BATCH = 512
# The judge learns from about this many pairs: enough for a hundred links or more.
_SAMPLE_PAIRS = 10_000
# Pairs with a smaller p-value get a second look, in the light of the sure links.
SUSPECT_P = 0.02
# A link is sure, and may explain others, if chance gives this few like it among all pairs.
_SURE_BY_CHANCE = 0.05
# What other links explain is known to within this share.
_EXPLANATION_ERROR = 0.3

Scanner = Callable[[Ints, Ints, Array | None], Scan]


class Trial:
    """Holds the verdict, as [pre, post] matrices, on the pairs marked in `tested`."""

    def __init__(
        self, scan: Scanner, delays_s: Floats, tested: Bools, least_size: float = 0.0
    ) -> None:
        self._scan, self._tested = scan, tested
        self.verdict = Verdict.blank(len(tested))
        # By post, since the work on a voltage channel is shared among its inputs.
        post, pre = np.nonzero(tested.T)
        if not len(pre):
            return
        chosen = np.sort(np.random.default_rng(0).permutation(len(pre))[:_SAMPLE_PAIRS])
        parts = [scan(pre[chosen[r]], post[chosen[r]], None) for r in in_batches(len(chosen))]
        sample = Scan(*map(np.concatenate, zip(*parts, strict=True)))
        del parts
        self._judge = Judge(sample, delays_s, least_size)
        for rows in in_batches(len(pre)):
            whole = len(chosen) == len(pre)
            fits = sample.take(rows) if whole else scan(pre[rows], post[rows], None)
            self.verdict.put(pre[rows], post[rows], self._judge(fits))

    def suspects(self) -> tuple[Ints, Ints, Bools]:
        """The pre and post of the pairs that may be links, and which of them surely are.

        A link can hide one in the other direction, so that pair is a suspect too.
        """
        suspect = self.verdict.p_value < SUSPECT_P
        post, pre = np.nonzero(((suspect | suspect.T) & self._tested).T)
        return pre, post, sure_links(self.verdict, self._tested)[pre, post]

    def retry(self, pre: Ints, post: Ints, explained: Array) -> None:
        """Judge these pairs again, without the part of their curves that is `explained`."""
        changed = np.flatnonzero(explained.any(axis=1))
        for batch in in_batches(len(changed)):
            rows = changed[batch]
            whole = self._scan(pre[rows], post[rows], None)
            rest = self._scan(pre[rows], post[rows], explained[rows])
            # An explanation is too rough to create a link: it can only take from one.
            low, high = np.minimum(whole.amplitude, 0), np.maximum(whole.amplitude, 0)
            amplitude = np.clip(rest.amplitude, low, high)
            doubt = _EXPLANATION_ERROR * (whole.amplitude - amplitude)
            rest = rest._replace(amplitude=amplitude, error=np.hypot(rest.error, doubt))
            self.verdict.put(pre[rows], post[rows], self._judge(rest))


def sure_links(verdict: Verdict, pairs: Bools) -> Bools:
    """[pre, post]: those of `pairs` that chance would hardly give among so many."""
    return pairs & (verdict.p_value * np.count_nonzero(pairs) < _SURE_BY_CHANCE)


def in_batches(count: int) -> Iterator[Ints]:
    """The numbers below `count`, a batch at a time."""
    for start in range(0, count, _PAIRS_PER_BATCH):
        yield np.arange(start, min(start + _PAIRS_PER_BATCH, count))
