// Runs one translated kernel, a block at a time. Within a block each warp runs alone as far as the next barrier, and
// within a warp each thread as far as the next shuffle or vote. Forwards or backwards, a missing barrier then shows.
//
// It is included after MOST_THREADS, SHARED_VARIABLES and shared_sizes, and before the kernel.
#include "arithmetic.h"

constexpr u32 WARP = 32;
constexpr int RUBBISH = 0xC5;

enum State { READY, FINISHED, AT_BARRIER, AT_VOTE, AT_SHUFFLE };
enum Shuffle { UP, DOWN, BFLY, IDX };

struct Thread {
  u32 index[3], lane, warp;
  State state;
  int resume;                          // where the kernel goes on; 0 is its start
  u32 mask, posted, source, received;  // of the exchange that it waits for
  bool in_range, carry;
};

static u32 grid_size[3], block_size[3], block_index[3], threads_at_barrier;
static u64 frame_bytes();
static void kernel(Thread& self, void** arguments, void* __restrict__ frame);

// Shared addresses have 32 bits. The variables lie far apart, so that an address tells which one it has overrun.
constexpr u32 SHARED_STRIDE = 1 << 18, MOST_SHARED = 48 << 10;
alignas(16) static char shared_memory[(SHARED_VARIABLES + 1) * SHARED_STRIDE];
static u32 shared_limits[SHARED_VARIABLES + 1];
constexpr u32 shared_address(u32 variable) { return (variable + 1) * SHARED_STRIDE; }

template <class T, int COUNT> INLINE T* in_memory(u64 address) {
  if (address % (COUNT * sizeof(T)) || address < 4096) fail("an address is null or misaligned");
  return (T*)address;
}

template <class T, int COUNT> INLINE T* in_shared(u32 address) {
  const u32 place = address / SHARED_STRIDE;
  if (place > SHARED_VARIABLES || address % SHARED_STRIDE + COUNT * sizeof(T) > shared_limits[place]) {
    fail("an address lies outside its array in shared memory");
  }
  return in_memory<T, COUNT>((u64)shared_memory + address);
}

INLINE void barrier(Thread& self, bool vote) { self.state = AT_BARRIER, self.posted = vote; }
INLINE void vote(Thread& self, bool vote, u32 mask) { self.state = AT_VOTE, self.posted = vote, self.mask = mask; }

// `bounds` holds the last lane of a segment and, from bit 8, the bits that number the segments.
INLINE void shuffle(Thread& self, Shuffle mode, u32 value, u32 operand, u32 bounds, u32 mask) {
  const int lane = self.lane, step = operand % WARP, segments = bounds >> 8 & 31;
  const int first = lane & segments, edge = first | (bounds & 31 & ~segments);
  const int source = mode == UP     ? lane - step
                     : mode == DOWN ? lane + step
                     : mode == BFLY ? lane ^ step
                                    : first | (step & ~segments);
  self.in_range = mode == UP ? source >= edge : source <= edge;
  self.state = AT_SHUFFLE, self.posted = value, self.mask = mask, self.source = self.in_range ? source : lane;
}

// Completes the exchange that `caller` waits for, if all the threads that it names have come.
static bool exchange(Thread* warp, u32 lanes, const Thread& caller) {
  const State state = caller.state;
  const u32 mask = caller.mask & low_bits(lanes);
  if (!(mask >> caller.lane & 1)) fail("a thread is missing from its own mask");
  u32 ballot = 0;
  for (u32 rest = mask; rest; rest &= rest - 1) {
    const Thread& other = warp[__builtin_ctz(rest)];
    if (other.state != state || other.mask != caller.mask) return false;
    ballot |= (other.posted & 1) << other.lane;
  }
  for (u32 rest = mask; rest; rest &= rest - 1) {
    Thread& other = warp[__builtin_ctz(rest)];
    other.state = READY;
    if (state == AT_VOTE) other.received = ballot, other.mask = mask;
    else other.received = mask >> other.source & 1 ? warp[other.source].posted : RUBBISH * 0x01010101u;
  }
  return true;
}

static void run_warp(Thread* warp, u32 lanes, char* frames, void** arguments, bool backwards) {
  for (bool moved = true; moved;) {
    for (u32 turn = 0; turn < lanes; turn++) {
      Thread& thread = warp[backwards ? lanes - 1 - turn : turn];
      if (thread.state != READY) continue;
      thread.state = FINISHED;  // unless it pauses
      kernel(thread, arguments, frames + thread.lane * frame_bytes());
    }
    bool waiting = moved = false;
    for (u32 lane = 0; lane < lanes; lane++) {
      if (warp[lane].state > AT_BARRIER) waiting = true, moved |= exchange(warp, lanes, warp[lane]);
    }
    if (waiting && !moved) fail("the threads of a warp parted");
  }
}

// Lets the threads pass their barrier, and returns whether there are any. As on a GPU, finished ones do not count.
static bool pass_barrier(Thread* threads, u32 count) {
  u32 votes = threads_at_barrier = 0;
  int place = 0;
  for (Thread* thread = threads; thread < threads + count; thread++) {
    if (thread->state != AT_BARRIER) continue;
    if (place && place != thread->resume) fail("the threads of a block wait at different barriers");
    place = thread->resume, votes += thread->posted, threads_at_barrier++;
  }
  for (Thread* thread = threads; thread < threads + count; thread++) {
    if (thread->state == AT_BARRIER) thread->state = READY, thread->received = votes;
  }
  return threads_at_barrier;
}

static void run_block(Thread* threads, u32 count, char* frames, void** arguments, bool backwards) {
  for (u32 k = 0; k < SHARED_VARIABLES; k++) {
    __builtin_memset(shared_memory + shared_address(k), RUBBISH, shared_limits[k + 1]);
  }
  for (u32 k = 0; k < count; k++) threads[k].state = READY, threads[k].resume = 0;
  const u32 warps = (count + WARP - 1) / WARP;
  do {
    for (u32 turn = 0; turn < warps; turn++) {
      const u32 first = WARP * (backwards ? warps - 1 - turn : turn);
      const u32 lanes = count - first < WARP ? count - first : WARP;
      run_warp(threads + first, lanes, frames + first * frame_bytes(), arguments, backwards);
    }
  } while (pass_barrier(threads, count));
}

static void unravel(u64 number, const u32* size, u32* index) {
  for (int axis = 0; axis < 3; number /= size[axis++]) index[axis] = number % size[axis];
}

// `shape` is the grid's three sizes and the block's. Returns what went wrong, or null.
extern "C" const char* launch(const u32* shape, u32 dynamic_shared, void** arguments, int backwards) {
  u64 blocks = 1, count = 1, shared = dynamic_shared;
  for (int axis = 0; axis < 3; axis++) {
    blocks *= grid_size[axis] = shape[axis], count *= block_size[axis] = shape[3 + axis];
  }
  for (u32 k = 0; k < SHARED_VARIABLES; k++) {
    shared += shared_sizes[k], shared_limits[k + 1] = shared_sizes[k] ? shared_sizes[k] : dynamic_shared;
  }
  if (!blocks || shape[0] >> 31 || (shape[1] | shape[2]) >> 16) return "no GPU has a grid of this size";
  if (!count || count > MOST_THREADS) return "a block has more threads than the kernel allows";
  if (shared > MOST_SHARED) return "a block asks for too much shared memory";

  static Thread threads[MOST_THREADS];
  static char* frames = (char*)__builtin_malloc(MOST_THREADS * frame_bytes());
  __builtin_memset(frames, RUBBISH, count * frame_bytes());
  for (u32 k = 0; k < count; k++) {
    unravel(k, block_size, threads[k].index), threads[k].lane = k % WARP, threads[k].warp = k / WARP;
  }
  try {
    for (u64 turn = 0; turn < blocks; turn++) {
      unravel(backwards ? blocks - 1 - turn : turn, grid_size, block_index);
      run_block(threads, count, frames, arguments, backwards);
    }
  } catch (const Fault& fault) {
    return fault.what;
  }
  return nullptr;
}
