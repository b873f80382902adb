// Runs CUDA kernels on the CPU, one warp at a time, each of its 32 threads a fiber.
//
// It has what this project's kernels use: shuffles and ballots over whole warps, and atomics. Anything else, such as
// shared memory, does not compile. A warp whose threads disagree about the next exchange is an error.
#include <cmath>
#include <cstdint>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)

struct Dimension { unsigned x; };
static Dimension threadIdx, blockIdx, blockDim;

namespace warps {
constexpr int WIDTH = 32, HOST = WIDTH;
constexpr size_t STACK = 32 << 10;
// Stacks that are a power of two apart would all compete for the same cache sets.
alignas(64) static char stacks[WIDTH][STACK + 320];
}

#if defined(__x86_64__) && defined(__linux__)  // swapcontext makes a system call, which is 30 times slower
extern "C" void warps_switch(void** from, void* to);
asm(".text\n.local warps_switch\nwarps_switch:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp,(%rdi); mov %rsi,%rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");
namespace warps {
static void* saved[WIDTH + 1];
static inline void jump(int from, int to) { warps_switch(&saved[from], saved[to]); }
static void prepare(int fiber, void (*entry)()) {
  void** top = (void**)(stacks[fiber] + STACK);
  top[-2] = (void*)entry;
  saved[fiber] = top - 8;
}
}
#else
#include <ucontext.h>
namespace warps {
static ucontext_t saved[WIDTH + 1];
static inline void jump(int from, int to) { swapcontext(&saved[from], &saved[to]); }
static void prepare(int fiber, void (*entry)()) {
  getcontext(&saved[fiber]);
  saved[fiber].uc_stack.ss_sp = stacks[fiber];
  saved[fiber].uc_stack.ss_size = STACK;
  makecontext(&saved[fiber], entry, 0);
}
}
#endif

namespace warps {
enum Step { FINISH, BALLOT, SHUFFLE, BUTTERFLY };
static int turn, flip, split;  // the thread whose turn it is has lane `turn ^ flip`
static unsigned first_thread, round, expected;
static uint64_t posted[2][WIDTH];  // two sets, since the first thread posts anew before the last has read
static void (*body)();
static void** arguments;

static inline int lane() { return turn ^ flip; }

// Posts a value and lets the other threads run until they have posted theirs. Returns all 32.
static inline const uint64_t* exchange(unsigned mask, unsigned step, uint64_t value) {
  const int own = turn;
  uint64_t* values = posted[round & 1];
  if (own == 0) expected = step;
  if (step != expected || mask != 0xffffffffu) split = 1, jump(own, HOST);
  values[lane()] = value;
  turn = (own + 1) % WIDTH;
  round += turn == 0;
  threadIdx.x = first_thread + lane();
  jump(own, step == FINISH && turn == 0 ? HOST : turn);
  return values;
}

static void entry() { body(), exchange(0xffffffffu, FINISH, 0); }

template <class T> T shuffle(unsigned mask, unsigned step, T value, int from) {
  uint64_t bits = 0;
  memcpy(&bits, &value, sizeof value);
  memcpy(&value, &exchange(mask, step + 4 * sizeof value, bits)[from & 31], sizeof value);
  return value;
}

static int run(unsigned grid, unsigned threads, int backwards) {
  const uint64_t per_block = threads / WIDTH, count = grid * per_block;
  blockDim.x = threads, flip = backwards ? WIDTH - 1 : 0, split = 0;
  for (uint64_t k = 0; k < count && !split; k++) {
    const uint64_t warp = backwards ? count - 1 - k : k;
    blockIdx.x = warp / per_block, first_thread = warp % per_block * WIDTH;
    for (int fiber = 0; fiber < WIDTH; fiber++) prepare(fiber, entry);
    turn = 0, threadIdx.x = first_thread + lane();
    jump(HOST, 0);
  }
  return split;
}

template <class... A, size_t... I> void call(void (*kernel)(A...), std::index_sequence<I...>) {
  kernel(*(A*)arguments[I]...);
}
template <class... A> void call(void (*kernel)(A...)) { call(kernel, std::index_sequence_for<A...>{}); }

// The parameters as the compiler sees them, in NumPy's notation: "*f4 i8 ".
template <class A> std::string describe() {
  using T = std::remove_pointer_t<A>;
  const char* kind = std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u";
  return std::string(std::is_pointer_v<A> ? "*" : "") + kind + std::to_string(sizeof(T)) + " ";
}
template <class... A> std::string describe(void (*)(A...)) { return (describe<A>() + ...); }
}

template <class T> T __shfl_sync(unsigned mask, T value, int lane) {
  return warps::shuffle(mask, warps::SHUFFLE, value, lane);
}
template <class T> T __shfl_xor_sync(unsigned mask, T value, int bits) {
  return warps::shuffle(mask, warps::BUTTERFLY + 64 * bits, value, warps::lane() ^ bits);
}
inline unsigned __ballot_sync(unsigned mask, int vote) {
  const uint64_t* votes = warps::exchange(mask, warps::BALLOT, vote != 0);
  unsigned bits = 0;
  for (int lane = 0; lane < warps::WIDTH; lane++) bits |= (unsigned)votes[lane] << lane;
  return bits;
}
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline double __longlong_as_double(long long bits) {
  double value;
  memcpy(&value, &bits, sizeof value);
  return value;
}
inline int atomicAdd(int* at, int amount) { return std::exchange(*at, *at + amount); }
inline unsigned long long atomicAdd(unsigned long long* at, unsigned long long amount) {
  return std::exchange(*at, *at + amount);
}

#define EXPORT(kernel)                                                                           \
  extern "C" const char* parameters_##kernel() {                                                 \
    static const std::string text = warps::describe(kernel);                                     \
    return text.c_str();                                                                         \
  }                                                                                              \
  extern "C" int launch_##kernel(unsigned grid, unsigned threads, void** values, int backwards) { \
    warps::arguments = values, warps::body = [] { warps::call(kernel); };                        \
    return warps::run(grid, threads, backwards);                                                 \
  }
