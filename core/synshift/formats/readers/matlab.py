"""MATLAB's .mat. Version 7.3 is HDF5 and is read lazily; older ones are loaded whole."""

from pathlib import Path

from scipy.io import loadmat
from scipy.io.matlab import matfile_version

from synshift.formats.contents import Contents
from synshift.formats.failures import from_extra, quietly
from synshift.formats.options import ReadOptions
from synshift.formats.readers import neo_files
from synshift.formats.readers.named.reader import read_named
from synshift.formats.readers.named.trees import hdf5_variables, matlab_variables

_HDF5_BASED = 2


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        plain_hdf5 = file.read(4) == b"\x89HDF"
        if plain_hdf5 or matfile_version(file)[0] == _HDF5_BASED:
            root = from_extra("h5py", "Reading a MATLAB 7.3 file").File(path, "r")
            return read_named("MATLAB 7.3", hdf5_variables(root), options)
        with quietly():
            stored = loadmat(file)
    variables = matlab_variables(stored)
    if any(name.startswith("block/segments") for name in variables):
        return neo_files.read(path, options)
    return read_named("MATLAB", variables, options)
