// The twin of cpu/cover_annealing.py: a block of threads for each chain.
//
// All threads of a block draw the same random numbers and take the same decisions. They share out the columns when they
// look for the best, and the warps share out the rows of a swap. The tables hold whole numbers, so no order matters.

#include "rule_table.cuh"

constexpr int NOISE = 1 << 14;
constexpr double HOTTEST = (1 << 29) / 64, FORGETTING_RATE = 0.15;
constexpr long long NO_COLUMN = -0x7fffffffffffffffLL - 1;

struct Job {
  Index columns, rows, size, is_limited, stage_work;  // `size` is the number of slots
  const Index *start, *row_start;
  const int *row, *column, *weight;
  const double *gumbel, *rates;
  Table rules;
  Index *slots, *best, *covered;
  unsigned long long* chance;
  double *heat, *totals;
  int *count, *owner, *gain, *extra;  // working space
};

#include "jobs.cuh"

INLINE double uniform(unsigned long long& bits) {
  bits ^= bits << 13, bits ^= bits >> 7, bits ^= bits << 17;
  return (long long)(bits >> 11) * (1.0 / (1LL << 53));
}

INLINE bool covers(const Job& job, Index j, int i) {
  if (j == NOBODY) return false;
  Index low = job.start[j], high = job.start[j + 1];
  while (low < high) {
    const Index middle = (low + high) / 2;
    if (job.row[middle] == i) return true;
    if (job.row[middle] < i) low = middle + 1;
    else high = middle;
  }
  return false;
}

// Updates the tables for the rows of column `j` that `other` lacks. Adds this thread's part of the gain and the work.
INLINE void change_rows(const Job& job, int slot, Index j, Index other, int sign, int& change, Index& visits) {
  if (j == NOBODY) return;
  // The rows are dealt to the warps in turn, so that a short column keeps many of them busy.
  const int warps = blockDim.x / LANES;
  for (Index first = job.start[j] + warp_in_block(); first < job.start[j + 1]; first += blockDim.x) {
    const Index e = first + warps * lane_number();
    const int i = e < job.start[j + 1] && !covers(job, other, job.row[e]) ? job.row[e] : -1;
    int others = 2, holder = 0;
    if (i >= 0) {
      others = job.count[i] - (sign < 0), holder = others ? job.owner[i] - slot * (sign < 0) : slot;
      job.count[i] += sign, job.owner[i] += sign * slot;
      change += others ? 0 : sign * job.weight[i];
      visits += (job.row_start[i + 1] - job.row_start[i]) * largest(0, 2 - others) + 10;
    }
    for (unsigned found = lanes_where(others < 2); found; found &= found - 1) {
      const int finder = lowest_bit(found), row = from_lane(i, finder), amount = sign * job.weight[row];
      const bool is_alone = from_lane(others, finder) == 0;
      int* extra = job.extra + from_lane(holder, finder) * job.columns;
      for (Index at = job.row_start[row] + lane_number(); at < job.row_start[row + 1]; at += LANES) {
        if (is_alone) atomicAdd(&job.gain[job.column[at]], -amount);
        atomicAdd(&extra[job.column[at]], is_alone ? amount : -amount);
      }
    }
  }
}

// Replaces a column, and returns the weight gained. It ends with a barrier.
INLINE Index swap(const Job& job, int slot, Index old, Index next, Index& work) {
  int change = 0;
  Index visits = 0;
  for (int sign = -1; sign <= 1; sign += 2)
    change_rows(job, slot, sign < 0 ? old : next, sign < 0 ? next : old, sign, change, visits);
  if (threadIdx.x == 0) job.slots[slot] = next;
  work -= block_sum(visits);
  return block_sum(change);
}

INLINE void remember(const Job& job) { IN_BLOCK(k, 0, job.size) job.best[k] = job.slots[k]; }

INLINE bool is_open(const Job& job, Index j) {
  for (Index k = 0; k < job.size; k++)
    if (job.slots[k] == j) return true;
  return false;
}

BLOCK_KERNEL(512) seat(const Index* jobs) {
  const Job& job = job_of_block(jobs);
  IN_BLOCK(i, 0, job.rows) job.count[i] = job.owner[i] = 0;
  IN_BLOCK(at, 0, job.size * job.columns) job.extra[at] = 0;
  IN_BLOCK(j, 0, job.columns) {
    int gain = 0;
    for (Index e = job.start[j]; e < job.start[j + 1]; e++) gain += job.weight[job.row[e]];
    job.gain[j] = gain;
  }
  __syncthreads();
  Index covered = 0, work = 0;
  for (int slot = 0; slot < job.size; slot++) covered += swap(job, slot, NOBODY, job.best[slot], work);
  if (threadIdx.x == 0) job.covered[0] = job.covered[1] = covered;
}

// Returns the column that this slot draws. That is its present one unless another is worth more.
INLINE Index draw(const Job& job, int slot, const double* gumbel, double heat, Index& work) {
  const Index present = job.slots[slot];
  const int* extra = job.extra + slot * job.columns;
  // A column's value is in the high half of its rank. Of equal values, the first column has the highest rank.
  const auto rank = [&](Index j) { return (job.gain[j] + extra[j] + int(gumbel[j] * heat)) * (1LL << 32) + ~unsigned(j); };
  const long long to_beat = present == NOBODY ? NO_COLUMN : rank(present) | 0xffffffffLL;
  long long top = to_beat;
  IN_BLOCK(j, 0, job.columns) top = largest(top, rank(j));
  top = block_max(top);
  if (top > to_beat && job.is_limited) {
    work -= job.columns, top = to_beat;
    IN_BLOCK(j, 0, job.columns) {
      if (rank(j) > top && may_swap(job.rules, job.totals, present, j) && !is_open(job, j)) top = rank(j);
    }
    top = block_max(top);
  }
  return top > to_beat ? Index(~unsigned(top)) : present;
}

BLOCK_KERNEL(512) cool(const Index* jobs, int first_stage, int last_stage) {
  const Job& job = job_of_block(jobs);
  unsigned long long chance = *job.chance;
  int covered = job.covered[0], record = job.covered[1];
  double heat = *job.heat;
  for (int stage = first_stage; stage < last_stage; stage++) {
    const double wanted = job.rates[stage];
    if (wanted > FORGETTING_RATE) record = covered, remember(job);
    int steps = 0, worse = 0;
    for (Index work = job.stage_work; work > 0 || steps < job.size; steps++) {
      const int slot = uniform(chance) * job.size, offset = uniform(chance) * NOISE;
      const Index present = job.slots[slot], chosen = draw(job, slot, job.gumbel + offset, wanted ? heat : 0.0, work);
      work -= job.columns / 4 + 20;
      if (chosen == present) continue;
      if (job.is_limited) {
        record_site(job.rules, job.totals, present, -1);
        __syncthreads();
        record_site(job.rules, job.totals, chosen, 1);
      }
      const int change = swap(job, slot, present, chosen, work);
      work -= chosen, worse += change < 0, covered += change;
      if (covered > record) record = covered, remember(job);
    }
    const double ratio = least(largest((wanted + 1e-3) / (double(worse) / steps + 1e-3), 0.33), 3.0);
    heat = least(HOTTEST, heat * sqrt(sqrt(ratio)));
  }
  if (threadIdx.x == 0) *job.chance = chance, job.covered[0] = covered, job.covered[1] = record, *job.heat = heat;
}
