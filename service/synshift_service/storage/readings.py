"""The detector's trace, with coarser copies so that a day of it is as quick to plot as a minute."""

import numpy as np

from synshift.clock import to_bin, to_bins
from synshift.detection import Reading
from synshift_service.storage.catalogue import Catalogue

# Each level keeps the highest reading of each bin. The finest is finer than any detector's step.
_BIN_S = (1e-3, 1.0, 10.0, 100.0, 1000.0)
# A level reaches back this far, which is about 100,000 rows. The last is kept for good.
_KEPT_S = (1e4, 1e5, 1e6, 1e7)
# More than are added meanwhile, and few enough that a long backlog does not pause ingest.
_EXTRA_DELETIONS = 1000


def stage(catalogue: Catalogue, readings: list[Reading]) -> None:
    """Add readings. Adding one again, as a replay does, changes nothing."""
    finite = [reading for reading in readings if np.isfinite(reading).all()]
    times_s = [reading.time_s for reading in finite]
    for level, bin_s in enumerate(_BIN_S if finite else ()):
        bins = to_bins(times_s, bin_s).tolist()
        catalogue.executemany(
            "INSERT INTO readings VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET "
            "time_s = excluded.time_s, statistic = excluded.statistic, "
            "threshold = excluded.threshold WHERE excluded.statistic > statistic",
            [(level, index, *reading) for index, reading in zip(bins, finite, strict=True)],
        )
    for level, kept_s in enumerate(_KEPT_S if finite else ()):
        if (oldest := to_bin(times_s[-1] - kept_s, _BIN_S[level])) > 0:
            catalogue.execute(
                "DELETE FROM readings WHERE level = ?1 AND bin IN "
                "(SELECT bin FROM readings WHERE level = ?1 AND bin < ?2 ORDER BY bin LIMIT ?3)",
                (level, oldest, len(finite) + _EXTRA_DELETIONS),
            )


def thinned(catalogue: Catalogue, start_s: float, end_s: float, points: int) -> list[Reading]:
    """At most `points` readings in [start_s, end_s]: the highest of each equal step."""
    step_s = max((end_s - start_s) / points, _BIN_S[0])
    level = max(level for level, bin_s in enumerate(_BIN_S) if bin_s <= step_s)
    while level < len(_KEPT_S) and _was_deleted(catalogue, level, start_s):
        level += 1
    bins = to_bin(start_s, _BIN_S[level]), to_bin(end_s, _BIN_S[level])
    # SQLite takes the other columns from the row that holds the maximum.
    rows = catalogue.execute(
        "SELECT time_s, max(statistic), threshold FROM readings "
        "WHERE level = ? AND bin BETWEEN ? AND ? AND time_s BETWEEN ? AND ? "
        "GROUP BY min(CAST((time_s - ?) / ? AS INTEGER), ?) ORDER BY time_s",
        (level, *bins, start_s, end_s, start_s, step_s, points - 1),
    )
    return [Reading(*row) for row in rows]


def _was_deleted(catalogue: Catalogue, level: int, start_s: float) -> bool:
    """Whether a coarser level has a reading, from `start_s` on, that is older than this level."""
    oldest = catalogue.first("SELECT time_s FROM readings WHERE level = ? ORDER BY bin", level)
    query = "SELECT 1 FROM readings WHERE level = ? AND bin BETWEEN ? AND ? AND time_s >= ? "
    for coarser in range(level + 1, len(_BIN_S)) if oldest else ():
        bins = (to_bin(time_s, _BIN_S[coarser]) for time_s in (start_s, oldest[0]))
        if catalogue.first(query + "AND time_s < ?", coarser, *bins, start_s, oldest[0]):
            return True
    return False
