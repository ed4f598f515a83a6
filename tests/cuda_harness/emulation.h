// Runs CUDA source on the CPU. Blocks run one after another. A block's threads are fibers that
// take turns at barriers and atomics, in a shuffled order, so that a missing barrier shows.

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#define __device__
#define __global__
#define __shared__ static

static struct { unsigned x; } threadIdx, blockIdx, blockDim;

namespace emulation {
enum State { RUNNING, WAITING, DONE };
const int STACK = 1 << 16, MOST_THREADS = 1024;
static ucontext_t scheduler, fibers[MOST_THREADS];
static State states[MOST_THREADS];
static char* stacks;
static void (*body)();
static void** arguments;
static unsigned seed = 1;

static unsigned draw() { return (seed = seed * 1664525u + 1013904223u) >> 16; }
static void pause(State state) { states[threadIdx.x] = state; swapcontext(&fibers[threadIdx.x], &scheduler); }
static void maybe_pause() { if (draw() % 8 == 0) pause(RUNNING); }
static void start() { body(); states[threadIdx.x] = DONE; }

// False if some threads left while others waited at a barrier.
static bool run_block() {
    unsigned count = blockDim.x;
    for (unsigned t = 0; t < count; t++) {
        getcontext(&fibers[t]);
        fibers[t].uc_stack = {stacks + t * STACK, 0, STACK};
        fibers[t].uc_link = &scheduler;
        makecontext(&fibers[t], start, 0);
        states[t] = RUNNING;
    }
    while (true) {
        unsigned tally[3] = {0, 0, 0}, shift = draw(), backwards = draw() % 2;
        for (unsigned n = 0; n < count; n++) {
            threadIdx.x = (shift + (backwards ? count - n : n)) % count;
            if (states[threadIdx.x] == RUNNING) swapcontext(&scheduler, &fibers[threadIdx.x]);
            tally[states[threadIdx.x]]++;
        }
        if (tally[RUNNING]) continue;
        if (tally[DONE]) return tally[DONE] == count;
        for (unsigned t = 0; t < count; t++) states[t] = RUNNING;
    }
}

template <class... Given> struct Caller {
    template <class Kernel> static void call(Kernel kernel, void**, Given... given) { kernel(given...); }
    template <class Kernel, class Next, class... Rest> static void unpack(Kernel kernel, void** next, Given... given) {
        using Longer = Caller<Given..., Next>;
        if constexpr (sizeof...(Rest)) Longer::template unpack<Kernel, Rest...>(kernel, next + 1, given..., *(Next*)*next);
        else Longer::call(kernel, next, given..., *(Next*)*next);
    }
};
template <class... Parameters> void invoke(void (*kernel)(Parameters...)) {
    Caller<>::unpack<decltype(kernel), Parameters...>(kernel, arguments);
}
// The compiler spells out the parameters' types, for the harness to check the arguments against.
template <class... Parameters> const char* describe(void (*)(Parameters...)) { return __PRETTY_FUNCTION__; }

static int launch(void (*kernel)(), unsigned blocks, unsigned threads, void** given) {
    if (!stacks) stacks = (char*)malloc(STACK * MOST_THREADS);
    body = kernel, arguments = given, blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++) if (!run_block()) return 0;
    return 1;
}
}

#define EXPORT(name) \
    extern "C" const char* describe_##name() { return emulation::describe(name); } \
    extern "C" int launch_##name(unsigned blocks, unsigned threads, void** given) { \
        return emulation::launch([] { emulation::invoke(name); }, blocks, threads, given); \
    }

static void __syncthreads() { emulation::pause(emulation::WAITING); }
static long long __mul64hi(long long x, long long y) { return (__int128)x * y >> 64; }
template <class T> T atomicCAS(T* at, T expected, T value) {
    emulation::maybe_pause();
    T old = *at;
    if (old == expected) *at = value;
    return old;
}
template <class T> T atomicAdd(T* at, T value) { emulation::maybe_pause(); return (*at += value) - value; }
static void atomicOr(int* at, int bits) { *at |= bits; }
