"""The past at several resolutions, in memory that grows with the logarithm of its length.

This is an exponential histogram. Each new stretch is a bucket of its own, and once three buckets
have one length, the oldest two are added together. So a window that ends now can begin almost
anywhere: the longer it is, the coarser its start.
"""

from typing import Generic, Protocol, Self, TypeVar

from synshift.checkpoint import Saved


class Additive(Protocol):
    def __add__(self, later: Self) -> Self:
        """The sums over both stretches."""


AdditiveT = TypeVar("AdditiveT", bound=Additive)


class History(Generic[AdditiveT], Saved, tag="history", fields="buckets lengths _longest"):
    """Sums over consecutive stretches, oldest first. No bucket grows beyond `longest` steps."""

    def __init__(self, longest: int) -> None:
        self.buckets: list[AdditiveT] = []
        self.lengths: list[int] = []
        self._longest = longest

    @property
    def span(self) -> int:
        return sum(self.lengths)

    def add(self, bucket: AdditiveT, length: int = 1) -> None:
        buckets, lengths = self.buckets, self.lengths
        buckets.append(bucket)
        lengths.append(length)
        at = len(lengths) - 3
        while at >= 0 and lengths[at] == lengths[at + 1] == lengths[at + 2] <= self._longest // 2:
            buckets[at : at + 2] = [buckets[at] + buckets[at + 1]]
            lengths[at : at + 2] = [2 * lengths[at]]
            at -= 2

    def pop_oldest(self) -> tuple[AdditiveT, int]:
        return self.buckets.pop(0), self.lengths.pop(0)

    def between(self, older: int, newer: int = 0) -> list[AdditiveT]:
        """The buckets from `older` to `newer` steps ago; none if either lies within a bucket."""
        edges, age = {0: len(self.lengths)}, 0
        for at in reversed(range(len(self.lengths))):
            if (age := age + self.lengths[at]) > older:
                break
            edges[age] = at
        known = older in edges and newer in edges
        return self.buckets[edges[older] : edges[newer]] if known else []
