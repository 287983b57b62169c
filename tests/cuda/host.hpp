// Just enough of CUDA to run the kernels' own text on the host.
//
// Each thread of a block is a fibre, which runs until its next barrier. Threads and blocks take
// turns in rising or in falling order, so a missing barrier shows as a difference. Shared memory
// starts each block as NaN, and denormals flush to zero as under CuPy.

#include <math.h>
#include <setjmp.h>
#include <string.h>
#include <ucontext.h>

#include <utility>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __shared__ static __attribute__((section("block_memory")))
#define __syncthreads() host::barrier(__FILE__, __LINE__, false)
#define __syncthreads_or(vote) host::barrier(__FILE__, __LINE__, vote)

static struct { unsigned x; } threadIdx, blockIdx, blockDim;
static int min(int a, int b) { return a < b ? a : b; }
static int max(int a, int b) { return a > b ? a : b; }
extern char __start_block_memory[], __stop_block_memory[];

namespace host {

constexpr int MOST_THREADS = 1024, STACK = 16 * 1024 + 64, FINISHED = -1;

static jmp_buf scheduler, fibres[MOST_THREADS];
static void (*body)(void**);
static void** arguments;
static int reached, removed_line;
static const char* removed_file;
static bool votes, verdict;

// swapcontext would make a system call each time.
static __attribute__((noinline)) void hand_over(jmp_buf from, jmp_buf to) {
    if (!_setjmp(from)) _longjmp(to, 1);
}

static bool barrier(const char* file, int line, bool vote) {
    if (line == removed_line && !strcmp(file, removed_file)) return vote;
    reached = line;
    votes |= vote;
    hand_over(fibres[threadIdx.x], scheduler);
    return verdict;
}

static void fibre() {
    for (;;) {
        reached = FINISHED;
        hand_over(fibres[threadIdx.x], scheduler);
        body(arguments);
    }
}

static __attribute__((noinline)) void start_fibre() {
    alignas(64) static char stacks[MOST_THREADS][STACK];
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = stacks[threadIdx.x];
    context.uc_stack.ss_size = STACK;
    makecontext(&context, fibre, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

// False if the threads did not all meet at the same barriers.
static bool run_block(bool backward) {
    memset(__start_block_memory, 0xff, __stop_block_memory - __start_block_memory);
    for (int meeting = 0; meeting != FINISHED; verdict = votes) {
        votes = false;
        for (unsigned turn = 0; turn < blockDim.x; ++turn) {
            threadIdx.x = backward ? blockDim.x - 1 - turn : turn;
            hand_over(scheduler, fibres[threadIdx.x]);
            if (turn && reached != meeting) return false;
            meeting = reached;
        }
    }
    return true;
}

// NumPy's character for each type, as the compiler sees it. The only struct is a complex number.
template <class T> constexpr char letter = sizeof(T) == 8 && __is_class(T) ? 'F' : '!';
template <> constexpr char letter<bool> = '?';
template <> constexpr char letter<unsigned short> = 'H';
template <> constexpr char letter<int> = 'i';
template <> constexpr char letter<float> = 'f';
template <class T> constexpr char letter<const T> = letter<T>;
template <class T> constexpr char letter<T*> = letter<T>;
template <class T> constexpr char star = ' ';
template <class T> constexpr char star<T*> = '*';

template <class... T>
const char* types(void (*)(T...)) {
    static constexpr char text[] = {letter<T>..., star<T>..., 0};
    return text;
}

// As the driver does: each argument is a pointer to its bytes, whatever they are.
template <class... T, size_t... N>
void call(void (*kernel)(T...), void** values, std::index_sequence<N...>) {
    kernel(*static_cast<T*>(values[N])...);
}

template <class... T>
void call(void (*kernel)(T...), void** values) {
    call(kernel, values, std::index_sequence_for<T...>());
}

}  // namespace host

#define EXPORT(kernel) \
    extern "C" const char* types_of_##kernel() { return host::types(kernel); } \
    extern "C" void call_##kernel(void** values) { host::call(kernel, values); }

extern "C" bool launch(
    void (*body)(void**), void** arguments, unsigned blocks, unsigned threads, bool backward,
    const char* removed_file, int removed_line
) {
    static unsigned ready = 0;
    for (; ready < threads; ++ready) threadIdx.x = ready, host::start_fibre();
    host::body = body, host::arguments = arguments;
    host::removed_file = removed_file, host::removed_line = removed_line;
    blockDim.x = threads;
#ifdef __SSE__
    const unsigned rounding = _mm_getcsr();
    _mm_setcsr(rounding | 0x8040);
#endif
    bool met = true;
    for (unsigned turn = 0; met && turn < blocks; ++turn) {
        blockIdx.x = backward ? blocks - 1 - turn : turn;
        met = host::run_block(backward);
    }
#ifdef __SSE__
    _mm_setcsr(rounding);
#endif
    if (!met) ready = 0;
    return met;
}
