"""The spikes of tools that save named arrays in a layout of their own, which fixes the unit."""

from collections.abc import Callable

import numpy as np

from synshift.errors import InputError
from synshift.formats.contents import Contents, SpikeTable, unit_ids_of
from synshift.formats.options import ReadOptions
from synshift.formats.readers.named.variables import Variables, whole
from synshift.formats.rows import as_vector
from synshift.formats.selection import sorted_units
from synshift.spikes import clean_unit_ids


def known_layout(variables: Variables, options: ReadOptions) -> Contents | None:
    for names, read in _LAYOUTS:
        if variables.keys() >= names and (contents := read(variables, options)):
            return contents
    return None


def _brian(variables: Variables, options: ReadOptions) -> Contents | None:
    """A SpikeMonitor's `i` and `t`. Brian keeps every quantity in SI units."""
    ids, times = variables["i"](), variables["t"]()
    if isinstance(ids, list) or isinstance(times, list) or ids.shape != times.shape:
        return None
    ids, times = as_vector(ids, "i"), as_vector(times, "t")
    if np.asarray(ids[:1]).dtype.kind not in "iu":
        return None  # A current, sampled at `t`.
    table = SpikeTable.of_columns(times, ids, "s", source="simulator")
    note = (
        "t is read as a Brian monitor's times in s; if it was saved in ms, pass `time_unit='ms'`."
    )
    return Contents("Brian", None, table, [] if options.time_unit else [note])


def _wave_clus(variables: Variables, options: ReadOptions) -> Contents:
    """A row a spike: its cluster, which is 0 if it was assigned to none, and its time in ms."""
    clusters, times = whole(variables["cluster_class"]()).T[:2]
    ids, notes = clean_unit_ids(np.unique(clusters), "cluster_class"), list[str]()
    taken, source = sorted_units(ids, ids == 0, options, notes)
    keep = np.isin(clusters, ids[taken])
    table = SpikeTable.of_columns(times[keep], clusters[keep], "ms", source=source)
    return Contents("wave_clus", None, table, notes)


def _cell_explorer(variables: Variables, _: ReadOptions) -> Contents | None:
    """A cell array of trains in seconds, in `spikes` or in `cell_metrics`."""
    root = "spikes" if "spikes/UID" in variables else "cell_metrics"
    trains = variables["spikes/times" if root == "spikes" else "cell_metrics/spikes/times"]()
    ids = np.ravel(whole(variables[f"{root}/UID"]()))
    if not isinstance(trains, list) or len(ids) != len(trains):
        return None
    sessions = variables.get(f"{root}/batchIDs")
    if sessions and len(np.unique(whole(sessions()))) > 1:
        raise InputError(root, "is a batch of several sessions; give the file of one")
    table = SpikeTable.of_trains(ids, lambda index: trains[index][:], "s", source="sorter")
    return Contents("CellExplorer", None, table)


def _counted(variables: Variables, _: ReadOptions) -> Contents:
    """All trains end to end, in seconds, as the R packages sjemea and meaRtools write them."""
    times = as_vector(variables["spikes"](), "spikes")
    edges = np.cumsum([0, *np.ravel(whole(variables["sCount"]()))]).astype(np.int64).tolist()
    if edges[-1] != times.shape[0] or edges != sorted(edges):
        raise InputError("sCount", f"adds up to {edges[-1]}, but there are {times.shape[0]} spikes")
    ids = np.arange(len(edges) - 1)
    if "names" in variables:
        names = clean_unit_ids(whole(variables["names"]()), "names")
        ids = unit_ids_of(names.tolist()) if len(names) == len(ids) else ids
    table = SpikeTable.of_trains(
        ids, lambda index: times[edges[index] : edges[index + 1]], "s", source="electrodes"
    )
    return Contents("spikes and sCount", None, table)


def _pynapple(variables: Variables, _: ReadOptions) -> Contents:
    """A saved TsGroup. Its metadata is pickled, and is never opened."""
    starts, ends, ids = (whole(variables[name]()) for name in ("start", "end", "keys"))
    observed_s = list(zip(starts.tolist(), ends.tolist(), strict=True))
    table = SpikeTable.of_columns(
        variables["t"](), variables["index"](), "s", unit_ids=ids, observed_s=observed_s
    )
    return Contents("pynapple", None, table)


def _spikeinterface(variables: Variables, _: ReadOptions) -> Contents:
    """What NpzSortingExtractor writes."""
    if "spike_indexes_seg1" in variables:
        raise InputError("num_segment", "is more than 1; save one with select_segments")
    table = SpikeTable.of_columns(
        variables["spike_indexes_seg0"](),
        variables["spike_labels_seg0"](),
        "samples",
        sample_rate_hz=whole(variables["sampling_frequency"]()).item(),
        unit_is_certain=True,
        from_first_sample=True,
        source="sorter",
    )
    return Contents("SpikeInterface", None, table)


_LAYOUTS: list[tuple[set[str], Callable[[Variables, ReadOptions], Contents | None]]] = [
    ({"cluster_class"}, _wave_clus),
    ({"spikes/times", "spikes/UID"}, _cell_explorer),
    ({"cell_metrics/spikes/times", "cell_metrics/UID"}, _cell_explorer),
    ({"spikes", "sCount"}, _counted),
    ({"t", "index", "keys", "start", "end"}, _pynapple),
    ({"spike_indexes_seg0", "spike_labels_seg0", "sampling_frequency"}, _spikeinterface),
    ({"i", "t"}, _brian),
]
