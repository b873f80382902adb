// The twin of cpu/knapsack_bound.py. A step is five launches, and the host waits for none of them.
//
// Every knapsack is packed at once. In place of the CPU's heap, each undecided column has two *events*, which are
// sorted: at its bound it takes over its packing, and at its exact worth it becomes a leader.

#include "rule_table.cuh"
#include "volume.cuh"
#include "knapsack.cuh"

constexpr int UNDECIDED = 0, OPEN = 1, CLOSED = -1;
constexpr double ROUNDING = 1e-12;

// These index `Job::numbers`. WEIGHT is that of the last evaluation in the averages, which the next launch adds to.
constexpr int BOUND = 0, MADE = 1, ENDED = 2, PAID = 3, SCALE = 4, FADING = 5, TOTAL = 6, WEIGHT = 7;

struct Relaxed {
  double *worth, *continuous, *price;
  bool* chosen;
  double *threshold, *share, *use;
};

struct Job {
  Index columns, points, sides, steps;  // The columns do not include the last, which is for those left out.
  double load_scale;
  Lists lists;
  Table rules;
  Climb climb;
  Relaxed out;
  double* numbers;
  // Working space.
  double *key, *taken, *packing, *event_key, *totals;
  int* event;  // the events in their order: twice the column, plus 1 for the second
  bool* is_exact;
};

#include "jobs.cuh"

INLINE const Job& only_job(const Index* jobs) { return *(const Job*)jobs; }

// Prepares an evaluation at the trial duals.
INLINE void prepare(const Job& job) {
  const double paid = sum_in_runs(job.points, [&](Index i) { return job.climb.trial[i]; });
  IN_BLOCK(i, 0, job.points) job.climb.slope[i] = 1;
  int exponent = 0;
  frexp(paid, &exponent);
  if (threadIdx.x == 0) job.numbers[PAID] = paid, job.numbers[SCALE] = ldexp(1.0, least(61 - exponent, 1000));
}

BLOCK_KERNEL(RUNS) begin(const Index* jobs) {
  const Job& job = only_job(jobs);
  prepare(job);
  if (threadIdx.x == 0) job.numbers[FADING] = 1;
}

// Adds this block's column to the averages, if it led in the last evaluation.
INLINE void average(const Job& job, Index column) {
  const double weight = job.numbers[WEIGHT];
  if (weight == 0 || !job.out.chosen[column]) return;
  if (threadIdx.x == 0) job.out.share[column] += weight;
  IN_BLOCK(e, job.lists.start[column], job.lists.start[column + 1]) job.out.use[e] += weight * job.taken[e];
}

// A block for each column.
BLOCK_KERNEL(128) pack_all(const Index* jobs) {
  const Job& job = only_job(jobs);
  const Lists& lists = job.lists;
  const Index column = blockIdx.x;
  if (job.numbers[ENDED]) return;
  average(job, column);
  const double* dual = job.climb.trial;
  const Knapsack sack{lists, dual, job.key, job.taken, lists.start[column], lists.start[column + 1],
                      lists.capacity[column] + lists.give, job.numbers[SCALE], job.load_scale};
  const int state = lists.state[column];
  const double bound = state == UNDECIDED ? bounded(sack, job.out.price[column]) : infinity();
  const Packing packing = state == CLOSED ? Packing{} : pack(sack);
  if (threadIdx.x > 0) return;
  double charge = lists.opening[column];
  for (Index e = job.rules.start[column]; job.sides && e < job.rules.start[column + 1]; e++) {
    const Index lower = job.points + job.rules.constraint[e];
    charge -= job.rules.coefficient[e] * (dual[lower] - dual[lower + job.sides / 2]);
  }
  const double worth = least(packing.saved - charge, bound - charge);
  job.packing[3 * column] = worth, job.packing[3 * column + 1] = packing.continuous - charge;
  job.packing[3 * column + 2] = packing.price;
  if (state == UNDECIDED) job.out.worth[column] = job.out.continuous[column] = bound - charge;
  job.event_key[2 * column] = state == UNDECIDED ? -(bound - charge) : infinity();
  job.event_key[2 * column + 1] = state == UNDECIDED ? -worth : infinity();
}

// A warp for each event, which counts those before it. The keys are compared as whole numbers, which order even NaN.
KERNEL sort_events(JOBS) {
  OWN_JOB;
  if (job.numbers[ENDED]) return;
  const auto rank = [&](Index event) {
    const long long bits = __double_as_longlong(job.event_key[event]);
    return bits < 0 ? -(bits & 0x7fffffffffffffffLL) : bits;
  };
  EACH(event, 2 * job.columns) {
    const long long own = rank(event);
    int before = 0;
    for (Index other = lane_number(); other < 2 * job.columns; other += LANES)
      before += rank(other) < own || (rank(other) == own && other < event);
    for (int half = LANES / 2; half; half /= 2) before += __shfl_xor_sync(ALL_LANES, before, half);
    if (lane_number() == 0) job.event[before] = event;
  }
}

// The warp looks at the items below `count`, 32 at a time. Its first thread visits those that are `wanted`, in their
// order, for as long as `visit` returns true.
template <class Wanted, class Visit> INLINE void visit_in_order(Index count, Wanted wanted, Visit visit) {
  bool goes_on = true;
  for (Index first = 0; goes_on && first < count; first += LANES) {
    __syncwarp();
    unsigned found = lanes_where(first + lane_number() < count && wanted(first + lane_number()));
    __syncwarp();
    for (; lane_number() == 0 && goes_on && found; found &= found - 1) goes_on = visit(first + lowest_bit(found));
    goes_on = from_lane(int(goes_on), 0);
  }
  __syncwarp();
}

INLINE void make_exact(const Job& job, Index column) {
  job.out.worth[column] = job.packing[3 * column], job.out.continuous[column] = job.packing[3 * column + 1];
  job.out.price[column] = job.packing[3 * column + 2], job.is_exact[column] = true;
}

INLINE void add_leader(const Job& job, Index column) {
  const Table& rules = job.rules;
  job.out.chosen[column] = true;
  job.totals[rules.limits - 1] += rules.group[column] < 0;
  for (Index e = rules.start[column]; e < rules.start[column + 1]; e++)
    job.totals[rules.constraint[e]] += rules.coefficient[e];
}

// The result and the two counts are those of the warp's first thread.
INLINE Index choose(const Job& job, const double* limit, Index fewest, Index most) {
  Index count = 0;
  const auto wanted = [&](Index at) {
    const Index column = job.event[at] / 2, group = group_of(job.rules, column);
    return job.lists.state[column] == UNDECIDED && !job.out.chosen[column] && job.totals[group] < limit[group];
  };
  visit_in_order(2 * job.columns, wanted, [&](Index at) {
    const Index event = job.event[at], column = event / 2, group = group_of(job.rules, column);
    if (count >= most || (count >= fewest && !(job.event_key[event] < 0))) return false;
    if (job.totals[group] >= limit[group]) return true;
    if (!job.is_exact[column]) make_exact(job, column);
    if (event % 2 == 0) return true;
    add_leader(job, column), count++;
    job.out.threshold[group] = least(job.out.threshold[group], job.out.worth[column]);
    return true;
  });
  return count;
}

// For the warp's first thread: whether the leaders meet the count and the groups.
INLINE bool finish_thresholds(const Job& job, Index count) {
  const Table& rules = job.rules;
  double overall = count < rules.most_sites ? 0.0 : infinity();
  for (Index k = 0; k < rules.limits; k++) {
    if (rules.is_group[k] && violation(rules, k, job.totals[k]) > 0) return false;
    if (job.totals[k] > rules.least[k]) overall = least(overall, job.out.threshold[k]);
  }
  for (Index k = 0; k < rules.limits; k++)
    if (job.totals[k] < rules.most[k]) job.out.threshold[k] = least(overall, job.out.threshold[k]);
  return rules.fewest_sites <= count && count <= rules.most_sites;
}

// One warp chooses the leaders and takes the bound.
BLOCK_KERNEL(LANES) choose_leaders(const Index* jobs) {
  const Job& job = only_job(jobs);
  const Table& rules = job.rules;
  if (job.numbers[ENDED]) return;
  IN_BLOCK(k, 0, rules.limits) job.totals[k] = 0, job.out.threshold[k] = infinity();
  IN_BLOCK(column, 0, job.columns) job.out.chosen[column] = job.is_exact[column] = false;
  Index count = 0, due = 0;
  visit_in_order(job.columns, [&](Index column) { return job.lists.state[column] == OPEN; }, [&](Index column) {
    make_exact(job, column), add_leader(job, column), count++;
    return true;
  });
  for (Index k = 0; k < rules.limits; k++) due += Index(largest(0.0, rules.least[k] - job.totals[k])) * rules.is_group[k];
  if (due) count += choose(job, rules.least, due, due);
  count += choose(job, rules.most, rules.fewest_sites - count, rules.most_sites - count);
  double bound = job.numbers[PAID], size = bound;
  visit_in_order(job.columns, [&](Index column) { return job.out.chosen[column]; }, [&](Index column) {
    bound -= job.out.worth[column], size = size + fabs(job.out.worth[column]) + job.lists.opening[column];
    return true;
  });
  if (threadIdx.x > 0) return;
  for (Index k = 0; k < job.sides / 2; k++) {
    for (int side = 0; side < 2; side++) {
      const Index i = job.points + side * (job.sides / 2) + k;
      const double need = side ? -rules.most[k] : rules.least[k], dual = job.climb.trial[i];
      bound += dual * need, size += dual * (fabs(need) + job.totals[k]);
      job.climb.slope[i] = need - (1 - 2 * side) * job.totals[k];
    }
  }
  job.numbers[BOUND] = finish_thresholds(job, count) ? bound - ROUNDING * size : infinity();
}

// A block for each column. The shares are multiples of a power of two, so their sums are exact in any order.
BLOCK_KERNEL(128) subtract_taken(const Index* jobs) {
  const Job& job = only_job(jobs);
  if (job.numbers[ENDED] || !job.out.chosen[blockIdx.x]) return;
  IN_BLOCK(e, job.lists.start[blockIdx.x], job.lists.start[blockIdx.x + 1]) {
    if (job.taken[e] != 0) atomicAdd(&job.climb.slope[job.lists.point[e]], -job.taken[e]);
  }
}

BLOCK_KERNEL(RUNS) step(const Index* jobs) {
  const Job& job = only_job(jobs);
  double* numbers = job.numbers;
  const double bound = numbers[BOUND], made = numbers[MADE], ended = numbers[ENDED];
  const Index size = job.points + job.sides;
  __syncthreads();  // Everybody has read the numbers that the first thread will write.
  if (ended) return;
  if (made == job.steps || bound >= job.climb.aim.target) {
    IN_BLOCK(i, 0, size) job.climb.best[i] = job.climb.trial[i];
    if (threadIdx.x > 0) return;
    numbers[WEIGHT] = numbers[TOTAL] == 0 && bound < infinity() ? numbers[FADING] : 0.0;
    numbers[TOTAL] += numbers[WEIGHT], numbers[ENDED] = 1;
    return;
  }
  const double mix = least(take_step(job.climb, size, bound), 0.5);
  if (threadIdx.x == 0) {
    numbers[FADING] /= 1 - mix, numbers[WEIGHT] = numbers[FADING] * mix;
    numbers[TOTAL] += numbers[WEIGHT], numbers[MADE] = made + 1;
  }
  IN_BLOCK(i, 0, made + 1 == job.steps ? size : 0) job.climb.trial[i] = job.climb.best[i];
  prepare(job);
}

// A block for each column.
BLOCK_KERNEL(128) finish(const Index* jobs) {
  const Job& job = only_job(jobs);
  const Index column = blockIdx.x;
  average(job, column);
  const double total = largest(job.numbers[TOTAL], 1e-300);
  if (threadIdx.x == 0) job.out.share[column] /= total;
  IN_BLOCK(e, job.lists.start[column], job.lists.start[column + 1]) job.out.use[e] /= total;
}
