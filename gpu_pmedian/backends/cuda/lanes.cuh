// Operations on the 32 lanes of a tile, one thread to a lane. Every .cu file is compiled after this one, with
// `Cost` defined as float or double.
//
// A warp never splits: all its threads take the same branches around anything that ends in _sync, and no warp
// waits for another. Sums are float64, folded in the order of the CPU's and without fused multiply-adds, so equal
// costs give equal bits on both backends.

// Told of no least number of blocks, the compiler spills registers to fit the most.
#define KERNEL extern "C" __global__ void __launch_bounds__(128, 4)
#define INLINE __device__ __forceinline__

typedef long long Index;
typedef long long Fixed;  // a sum in fixed point

constexpr int LANES = 32;
constexpr unsigned ALL_LANES = 0xffffffffu;

INLINE double infinity() { return __longlong_as_double(0x7ff0000000000000LL); }
INLINE Index thread_number() { return (Index)blockIdx.x * blockDim.x + threadIdx.x; }
INLINE Index warp_number() { return thread_number() / LANES; }
INLINE int lane_number() { return threadIdx.x % LANES; }
INLINE int lowest_bit(unsigned bits) { return __ffs(bits) - 1; }

template <class T> INLINE T least(T a, T b) { return b < a ? b : a; }
template <class T> INLINE T largest(T a, T b) { return b > a ? b : a; }

// Each of these gives every lane the same result.
template <class T> INLINE T from_lane(T value, int lane) { return __shfl_sync(ALL_LANES, value, lane); }
INLINE unsigned lanes_where(bool condition) { return __ballot_sync(ALL_LANES, condition); }

INLINE double lane_sum(double value) {
  for (int half = LANES / 2; half; half /= 2) value += __shfl_xor_sync(ALL_LANES, value, half);
  return value;
}

template <class T> INLINE T lane_max(T value) {
  for (int half = LANES / 2; half; half /= 2) value = largest(value, __shfl_xor_sync(ALL_LANES, value, half));
  return value;
}

template <class T> INLINE T lane_min(T value) {
  for (int half = LANES / 2; half; half /= 2) value = least(value, __shfl_xor_sync(ALL_LANES, value, half));
  return value;
}

// sum(weight * max(0, radius - cost))
INLINE double tile_savings(Cost cost, double radius, double weight) {
  return lane_sum(largest(0.0, radius - cost) * weight);
}

// Integer addition commutes, so the total does not depend on the order of the threads.
INLINE void add_to(Fixed* total, Fixed amount) {
  if (amount) atomicAdd((unsigned long long*)total, (unsigned long long)amount);
}
