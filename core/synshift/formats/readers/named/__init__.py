"""Files of named arrays: an .npz, a .mat, or an HDF5 or Zarr group."""
