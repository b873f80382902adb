// The twin of cpu/cover_relaxation.py, with two launches for each step.

#include "rule_table.cuh"

constexpr int STEPS = 100, UNCOUNTED = 30;
constexpr double STRIDE = 1.9, NO_SHARE = 1e-5, SHARE_UNITS = 4294967296.0;

// This many threads share a column, each with one of the CPU's partial sums.
constexpr int QUARTET = 4;

struct Job {
  Index columns, rows, upper;  // `upper` is the number of constraints, and so of the first upper side
  const Index* start;
  const int* row;
  const double *weight, *needs, *share_step, *price_step, *charge_step;
  Table rules;
  double *share, *price, *charge;
  double *shares, *prices, *charges;  // the averages, which start at 0
  Fixed *covered, *sums;              // These start at 0 too.
};

#include "jobs.cuh"

INLINE double weight_of_step(int step) { return (step >= UNCOUNTED) / double(STEPS - UNCOUNTED); }

KERNEL move_shares(JOBS, int step) {
  OWN_JOB;
  const int own = lane_number() % QUARTET;
  const Table& rules = job.rules;
  Fixed opened = 0;
  EACH(item, (job.columns * QUARTET + LANES - 1) / LANES) {
    const Index j = (item * LANES + lane_number()) / QUARTET;
    const bool exists = j < job.columns;
    const Index begin = exists ? job.start[j] : 0, end = exists ? job.start[j + 1] : 0;
    const Index whole = end - (end - begin) % QUARTET;
    const double share = exists ? job.share[j] : 0;
    double slope = 0;
    for (Index e = begin + own; e < whole; e += QUARTET) slope += job.price[job.row[e]];
    for (Index e = whole; own == 0 && e < end; e++) slope += job.price[job.row[e]];
    slope += __shfl_xor_sync(ALL_LANES, slope, 1);
    slope += __shfl_xor_sync(ALL_LANES, slope, 2);
    __syncwarp();  // All four have read the share, which the first will write.
    if (!exists) continue;
    slope -= job.charge[2 * job.upper];
    for (Index e = rules.start[j]; e < rules.start[j + 1]; e++)
      slope += rules.coefficient[e] * (job.charge[rules.constraint[e]] - job.charge[job.upper + rules.constraint[e]]);
    const double moved = least(1.0, largest(0.0, share + job.share_step[j] * slope));
    const double next = share + STRIDE * (moved - share);
    const Fixed ahead = (2 * moved - share) * SHARE_UNITS;
    if (own == 0) job.share[j] = moved == 0 && fabs(next) < 10 * NO_SHARE ? 0 : next;
    if (ahead == 0) continue;
    if (own == 0) opened += ahead, job.shares[j] += weight_of_step(step) * moved;
    for (Index e = begin + own; e < end; e += QUARTET) add_to(&job.covered[job.row[e]], ahead);
    for (Index e = rules.start[j] + own; e < rules.start[j + 1]; e += QUARTET)
      add_to(&job.sums[rules.constraint[e]], Fixed(ahead * rules.coefficient[e]));
  }
  add_to(&job.sums[job.upper], opened);
}

// A thread for each row, and then for each constraint and the count.
KERNEL move_prices(JOBS, int step) {
  OWN_JOB;
  EACH(item, (job.rows + job.upper + LANES) / LANES) {
    const Index i = item * LANES + lane_number(), k = i - job.rows;
    if (k < 0) {
      const double price = job.price[i], lacking = 1 - job.covered[i] / SHARE_UNITS;
      const double moved = least(job.weight[i], largest(0.0, price + job.price_step[i] * lacking));
      job.price[i] = price + STRIDE * (moved - price);
      job.prices[i] += weight_of_step(step) * moved, job.covered[i] = 0;
    } else if (k <= job.upper) {
      for (int side = k == job.upper; side < 2; side++) {
        const Index own = k + side * job.upper;
        const double charge = job.charge[own], lacking = job.needs[own] - (1 - 2 * side) * job.sums[k] / SHARE_UNITS;
        const double moved = largest(0.0, charge + job.charge_step[own] * lacking);
        job.charge[own] = charge + STRIDE * (moved - charge);
        job.charges[own] += weight_of_step(step) * moved;
      }
      job.sums[k] = 0;
    }
  }
}
