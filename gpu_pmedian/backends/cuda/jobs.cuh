// For files whose kernels work on a table of `struct Job`, which jobs.py fills. Include this after that struct.

// The first parameters of a kernel that is launched by `Jobs.on_warps`. Each job has `warps` warps.
#define JOBS const Index* __restrict__ jobs, int job_count, int warps

// Names the warp's job, and sends a surplus warp home.
#define OWN_JOB                                    \
  if (warp_number() / warps >= job_count) return;  \
  const Job& job = ((const Job*)jobs)[warp_number() / warps]

// The job's warps take the items below `count` in turn.
#define EACH(item, count) for (Index item = warp_number() % warps; item < (count); item += warps)

// The job of a block that is launched by `Jobs.on_blocks`.
INLINE const Job& job_of_block(const Index* jobs) { return ((const Job*)jobs)[blockIdx.x]; }
