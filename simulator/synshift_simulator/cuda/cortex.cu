// The cortex network. One step is `deliver` and then `advance`. They do the arithmetic of
// cpu/cortex.py in the same order, and add weights as integers, so the order of the threads
// changes nothing.

// Where a step's arrivals begin in the ring. Steps are negative while the network settles.
__device__ inline u64 ring_origin(i64 step) {
    return (u64)((step % RING_STEPS + RING_STEPS) % RING_STEPS) * 2 * ROW_SIZE;
}

// `drive` holds the events for all neurons, those for the stimulated ones, and how many those are.
__device__ inline void add_drive(int* arriving, u64 key, const int* drive, const u32* order) {
    for (int event = thread_index(); event < drive[0] + drive[1]; event += gridDim.x * blockDim.x) {
        u64 target;
        if (event < drive[0]) {
            const u64 bits = random_bits(key, event / 2);
            target = ((u64)(u32)(event % 2 ? bits : bits >> 32) * NEURONS) >> 32;
        } else {
            target = order[((random_bits(key, event) >> 32) * drive[2]) >> 32];
        }
        atomicAdd(&arriving[target], DRIVE_KICK);
    }
}

extern "C" __global__ void deliver(
    const Clock* clock, int offset, u64 drive_key, u64 release_key, const int* drive,
    const u32* stimulus_order, const u32* starts, const u32* places, const int* weights,
    const int* fired, int* fired_counts, int* ring) {
    const i64 position = clock->done + offset;
    if (position >= clock->steps) return;
    const i64 step = clock->first_step + position;
    add_drive(ring + ring_origin(step), random_bits(drive_key, step), drive + 3 * position,
              stimulus_order);

    // A block of threads takes a spike of the last step, and each thread some of its synapses.
    const int slot = slot_of(step - 1);
    const u64 origin = ring_origin(step - 1), size = 2ull * RING_STEPS * ROW_SIZE;
    for (int spike = blockIdx.x; spike < fired_counts[slot]; spike += gridDim.x) {
        const int source = fired[(i64)slot * NEURONS + spike];
        const u64 key = random_bits(release_key, (u64)(step - 1) * DRAWS_PER_STEP + source);
        for (u32 s = starts[source] + threadIdx.x; s < starts[source + 1]; s += blockDim.x) {
            if ((random_bits(key, s - starts[source]) >> 32) <= (u64)RELEASE_SHARE) {
                const u64 place = origin + places[s];
                atomicAdd(&ring[place < size ? place : place - size], weights[s]);
            }
        }
    }
    if (thread_index() == 0) fired_counts[slot_of(step)] = 0;
}

// Takes in what has arrived, and returns the slow trace less the fast one, which follows it.
__device__ inline float filter(int* arriving, float* traces, float slow_decay, float fast_decay) {
    const float arrived = (float)*arriving + TRACE_FLOOR;
    *arriving = 0;
    traces[0] = (traces[0] + arrived) * slow_decay;
    traces[ROW_SIZE] = (traces[ROW_SIZE] + arrived) * fast_decay;
    return traces[0] - traces[ROW_SIZE];
}

// One thread a neuron.
extern "C" __global__ void advance(
    const Clock* clock, int offset, int* ring, float* traces, float* membranes, int* held,
    const float* thresholds, const float* action_potential, int* fired, int* fired_counts,
    const int* unit_of, const int* sample_rows, float* voltage, int* spikes, int* spike_count) {
    const i64 position = clock->done + offset;
    const int i = thread_index();
    if (position >= clock->steps || i >= NEURONS) return;
    const i64 step = clock->first_step + position;
    int* arriving = ring + ring_origin(step) + i;
    const float g_e = GAIN_E * filter(arriving, traces + i, SLOW_E, FAST_E);
    const float g_i =
        GAIN_I * filter(arriving + ROW_SIZE, traces + 2ll * ROW_SIZE + i, SLOW_I, FAST_I);
    float v = membranes[i];
    const float current = (REST - v) + g_e * (REVERSAL_E - v) + g_i * (REVERSAL_I - v);
    v = v + current * euler_step(1.0f + g_e + g_i, STEP_OVER_MEMBRANE);

    const int unit = unit_of[i];
    if (held[i] > 0) {
        held[i] -= 1;
        v = RESET;
    } else if (v > thresholds[i]) {
        held[i] = REFRACTORY_STEPS;
        v = RESET;
        fired[(i64)slot_of(step) * NEURONS + atomicAdd(&fired_counts[slot_of(step)], 1)] = i;
        if (unit >= 0) spikes[atomicAdd(spike_count, 1)] = (int)position * UNITS + unit;
    }
    membranes[i] = v;
    const int row = sample_rows[position];
    if (unit >= 0 && row >= 0) voltage[row * UNITS + unit] = held[i] ? action_potential[held[i]] : v;
}
