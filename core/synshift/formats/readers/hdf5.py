"""HDF5: tell whose layout a file has, or else read it as named arrays."""

from pathlib import Path

from synshift.formats.contents import Contents
from synshift.formats.failures import from_extra
from synshift.formats.options import ReadOptions
from synshift.formats.readers import neo_files, nwb, sonata
from synshift.formats.readers.named.reader import read_named
from synshift.formats.readers.named.trees import hdf5_variables

# What stands at the top of the files that neo has a reader for: Maxwell, MEArec, Biocam.
_VENDOR_KEYS = {"wells", "mapping", "recordings", "3BRecInfo", "Well_A1"}


def read(path: Path, options: ReadOptions) -> Contents:
    file = from_extra("h5py", "Reading HDF5").File(path, "r")
    if "nwb_version" in file.attrs or "nwb_version" in file:
        return nwb.read(path, options)
    if not options.spike_times and (contents := sonata.read_file(file, options)):
        return contents
    if file.attrs.get("format") in ("nix", b"nix") or _VENDOR_KEYS & file.keys():
        return neo_files.read(path, options)
    return read_named("HDF5", hdf5_variables(file), options)
