// For kernels whose threads work together across a block, through shared memory and __syncthreads(). Launch them with
// `Kernels.on_blocks`, with at most `threads` threads to a block.
#define BLOCK_KERNEL(threads) extern "C" __global__ void __launch_bounds__(threads, 1)
