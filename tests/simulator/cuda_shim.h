// Enough of CUDA to run kernels that never wait for each other, one thread after another.
#include <cmath>
#include <cstddef>
#include <utility>

#define __global__
#define __device__

static struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;

static int atomicAdd(int* address, int value) { return (*address += value) - value; }
static int __float2int_rn(float x) { return (int)std::nearbyint(x); }

// Like cuLaunchKernel, takes a pointer to each argument. Unlike it, refuses those of another size.
// The threads run last to first, which the numba back end does not, so that order would show.
template <class... Parameter, std::size_t... I>
static int launch(void (*kernel)(Parameter...), std::index_sequence<I...>, unsigned blocks,
                  unsigned threads, std::size_t count, void** arguments, std::size_t* sizes) {
    if (count != sizeof...(Parameter) || ((sizes[I] != sizeof(Parameter)) || ...)) return 1;
    gridDim.x = blocks;
    blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x--;)
        for (threadIdx.x = threads; threadIdx.x--;) kernel(*(Parameter*)arguments[I]...);
    return 0;
}

template <class... Parameter, class... Rest>
static int launch_all(void (*kernel)(Parameter...), Rest... rest) {
    return launch(kernel, std::index_sequence_for<Parameter...>(), rest...);
}

#define LAUNCHER(kernel)                                                                  \
    extern "C" int launch_##kernel(unsigned blocks, unsigned threads, std::size_t count,  \
                                   void** arguments, std::size_t* sizes) {                \
        return launch_all(kernel, blocks, threads, count, arguments, sizes);              \
    }
