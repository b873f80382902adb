// For kernels whose threads work together across a block, through shared memory and __syncthreads(). Launch them with
// `Kernels.on_blocks`, with at most `threads` threads to a block.
#define BLOCK_KERNEL(threads) extern "C" __global__ void __launch_bounds__(threads, 1)

INLINE int warp_in_block() { return threadIdx.x / LANES; }

// Combines one whole number from each thread of the block, and gives the result to all. It is a barrier, too.
template <class Combine> INLINE long long across_block(long long value, Combine combine) {
  __shared__ long long of_warp[LANES];
  for (int half = LANES / 2; half; half /= 2) value = combine(value, __shfl_xor_sync(ALL_LANES, value, half));
  __syncthreads();  // Everybody has read what the last call left.
  if (lane_number() == 0) of_warp[warp_in_block()] = value;
  __syncthreads();
  value = of_warp[0];
  for (int warp = 1; warp < blockDim.x / LANES; warp++) value = combine(value, of_warp[warp]);
  return value;
}

INLINE long long block_sum(long long value) {
  return across_block(value, [](long long a, long long b) { return a + b; });
}
INLINE long long block_max(long long value) {
  return across_block(value, [](long long a, long long b) { return largest(a, b); });
}

// The threads of a block take the items from `first` up to `last` in turn.
#define IN_BLOCK(item, first, last) for (Index item = (first) + threadIdx.x; item < (last); item += blockDim.x)
