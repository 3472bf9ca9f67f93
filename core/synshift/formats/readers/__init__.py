"""One module a format, each with a function `read(path, options)`. This one picks among them."""

import re
from importlib import import_module
from pathlib import Path

from synshift.errors import InputError
from synshift.formats.contents import Contents
from synshift.formats.options import ReadOptions
from synshift.recording import Recording

_BY_SUFFIX = {
    ".npz": "numpy_files",
    ".npy": "numpy_files",
    ".mat": "matlab",
    ".nwb": "nwb",
    ".edf": "edf",
    ".bdf": "edf",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".csv": "text.reader",
    ".tsv": "text.reader",
    ".txt": "text.reader",
    ".gz": "text.reader",
}
# What marks a folder's format. The first that matches counts.
_BY_MEMBER = {
    "zarr.json": "zarr_group",
    ".zgroup": "zarr_group",
    ".zarray": "zarr_group",
    "spike_times_s.npy": "numpy_files",
    "voltage.npy": "numpy_files",
    "spike_times.npy": "phy",
    "spikes.times.npy": "numpy_files",
    "*.res.[0-9]*": "neuroscope",
}
_PHY_FILES = ("params.py", "spike_times.npy", "spike_clusters.npy")


def read(path: Path, options: ReadOptions) -> Contents | Recording:
    """What the file or folder holds; a `Recording` if it is synshift's own Zarr."""
    if not path.exists():
        raise InputError(str(path), "does not exist")
    if path.is_file() and not path.stat().st_size:
        raise InputError(str(path), "is empty")
    return import_module(f"{__name__}.{_reader_of(path)}").read(path, options)


def _reader_of(path: Path) -> str:
    if path.is_dir():
        found = (reader for member, reader in _BY_MEMBER.items() if any(path.glob(member)))
        return next(
            found, "neuroscope" if _is_neuroscope(path / f"{path.name}.xml") else "neo_files"
        )
    if path.name in _PHY_FILES and (path.parent / "spike_times.npy").exists():
        return "phy"
    if re.search(r"\.(res|clu)\.\d+$", path.name) or (
        path.suffix in (".xml", ".dat", ".lfp", ".eeg") and _is_neuroscope(path.with_suffix(".xml"))
    ):
        return "neuroscope"
    return _BY_SUFFIX.get(path.suffix.lower(), "neo_files")


def _is_neuroscope(xml: Path) -> bool:
    return xml.is_file() and b"<acquisitionSystem>" in xml.read_bytes()
