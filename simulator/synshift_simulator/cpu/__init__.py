"""The numba back end. `cuda/kernels.cu` does the same arithmetic in the same order."""
