// What the kernels of all models share. The names in capitals are defined by source.py.

typedef unsigned int u32;
typedef long long i64;
typedef unsigned long long u64;

// A graph's arguments are fixed when it is recorded, so the time is read from device memory.
struct Clock {
    i64 first_step;  // of the block
    i64 steps;       // in the block
    i64 done;        // by earlier launches of the graph
};

__device__ inline int thread_index() { return blockIdx.x * blockDim.x + threadIdx.x; }

__device__ inline int slot_of(i64 step) { return (int)(step & (HISTORY_STEPS - 1)); }

// SplitMix64, read at any position.
__device__ inline u64 random_bits(u64 key, u64 counter) {
    u64 bits = key + counter * 0x9E3779B97F4A7C15ull;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
    return bits ^ (bits >> 31);
}

// step * (1 - e^-x) / x, for x = conductance * step.
__device__ inline float euler_step(float conductance, float step) {
    const float x = conductance * step;
    const float series = (1.0f + x * 0.5f) + (x * x) * (1.0f / 6 + x * (1.0f / 24));
    return step * series / (1.0f + x * series);
}

// The last node of the graph; one thread.
extern "C" __global__ void move_clock(Clock* clock, int steps) { clock->done += steps; }
