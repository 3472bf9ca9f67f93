"""How the numba kernels may rearrange their arithmetic."""

# Lets sums be reordered into vector lanes. The order is fixed at compile time, so results repeat.
# Such a kernel needs inline="always" if another calls it. Otherwise numba optimises it again inside
# the caller, and which of the two copies runs depends on whether the cache was warm.
VECTORISE = {"reassoc", "contract", "nsz", "nnan"}
