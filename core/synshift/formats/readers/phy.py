"""The folder that Kilosort writes and Phy curates. params.py is parsed, never run."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from synshift.arrays import Array, Bools
from synshift.errors import InputError
from synshift.formats.contents import Contents, SpikeTable, listing
from synshift.formats.decoding import open_text
from synshift.formats.options import ReadOptions
from synshift.formats.readers.numpy_files import open_npy
from synshift.formats.rows import as_vector

# A plain number, or one as numpy 2 prints it.
_SAMPLE_RATE = re.compile(
    r"^\s*sample_rate\s*=\s*(?:np\.\w+\(|float\()?(\d[\d_.]*(?:e[+-]?\d+)?)\)?\s*(?:[#;].*)?$",
    re.MULTILINE | re.IGNORECASE,
)
# The curator's labels outrank the sorter's.
_LABEL_FILES = (
    "cluster_KSLabel.tsv",
    "cluster_info.tsv",
    "cluster_groups.csv",
    "cluster_group.tsv",
)
_CLUSTER_ID = re.compile(r"(\d+)(?:\.0*)?")
_LABEL_COLUMNS = ("group", "KSLabel")
# The length of Kilosort's templates.
_WAVEFORM_SAMPLES = 82
_TIMES_LOOKED_AT = 1000


def read(path: Path, options: ReadOptions) -> Contents:
    folder = path if path.is_dir() else path.parent
    candidates = [folder / "spike_clusters.npy", folder / "spike_templates.npy"]
    clusters = next(filter(Path.exists, candidates), None)
    if clusters is None:
        raise InputError(str(folder), "has spike_times.npy but no spike_clusters.npy beside it")
    times = as_vector(open_npy(folder / "spike_times.npy"), "spike_times.npy")
    # Sorters write whole samples. Fractions come from some other tool, in a unit of its own.
    first, rate_hz = np.asarray(times[:_TIMES_LOOKED_AT]), _sample_rate(folder / "params.py")
    in_samples = first.dtype.kind in "iu" or bool(rate_hz and np.array_equal(first, first.round()))
    table = SpikeTable.of_columns(
        times,
        as_vector(open_npy(clusters), clusters.name),
        "samples" if in_samples else None,
        sample_rate_hz=rate_hz,
        unit_is_certain=in_samples,
        from_first_sample=in_samples,
        source="sorter",
    )
    notes: list[str] = []
    return Contents("Phy or Kilosort", None, _curated(table, folder, options, notes), notes)


def _sample_rate(params: Path) -> float | None:
    if not params.is_file():
        return None
    with open_text(params, errors="replace") as text:
        found = _SAMPLE_RATE.findall(text.read())
    return float(found[-1]) if found else None


def _labels(folder: Path) -> dict[int, str]:
    labels = {}
    for path in filter(Path.is_file, (folder / name for name in _LABEL_FILES)):
        with open_text(path, errors="replace") as text:
            lines = text.readlines()
        for row in csv.DictReader(lines, delimiter="\t" if "\t" in "".join(lines[:1]) else ","):
            label = next(filter(None, map(row.get, _LABEL_COLUMNS)), "").strip().lower()
            # A spreadsheet leaves rows without an id, and writes 7 as 7.0.
            cluster = _CLUSTER_ID.fullmatch((row.get("cluster_id") or row.get("id") or "").strip())
            if label and cluster:
                labels[int(cluster[1])] = label
    return labels


def _before_start(times: Array) -> Bools:
    """Kilosort moves a spike back to its peak, at times past the start. But -1 is a placeholder."""
    return (times < -1) & (times > -_WAVEFORM_SAMPLES)


def _curated(table: SpikeTable, folder: Path, options: ReadOptions, notes: list[str]) -> SpikeTable:
    labels, wanted = _labels(folder), options.cluster_groups
    if wanted:
        listed = [cluster for cluster, label in labels.items() if label in map(str.lower, wanted)]
        if not listed:
            known = listing(sorted(set(labels.values())))
            raise InputError(
                "cluster_groups", f"no cluster has that label; the labels are: {known}"
            )
    elif options.keep_unsorted:
        listed = []
    elif listed := [cluster for cluster, label in labels.items() if label == "noise"]:
        notes.append(f"{len(listed)} cluster(s) labelled noise are left out; see `cluster_groups`.")

    if early := sum(np.count_nonzero(_before_start(times)) for times, _ in table.blocks()):
        notes.append(f"{early} spike(s) before the first sample are left out.")

    def blocks() -> Iterator[tuple[Array, Array]]:
        for times, units in table.blocks():
            keep = np.isin(units, listed, invert=not wanted) & ~_before_start(times)
            yield times[keep], units[keep]

    return replace(table, blocks=blocks)
