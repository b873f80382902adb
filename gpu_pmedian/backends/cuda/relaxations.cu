// The relaxations of backends/relaxations.py: a launch for each phase, a warp for each row or candidate, and a thread
// of that warp for each lane. One launch serves all the groups of a batch.
//
// The twin of cpu/relaxation_kernels.py and cpu/relaxation_phases.py, which explain the steps. Where the CPU adds a
// row's savings to its candidates' slots, a warp here gathers a candidate's from its rows, stretch by stretch, in the
// same order and so to the same bits. `Cost` is the type of the steps.

constexpr int PARTS = 32, NEWTON_STEPS = 8;
constexpr double DECAY = 0.65, MOMENTUM = 0.5, MOST_BOOST = 16, REACH = 20, WINDOW = 3;
constexpr double ROUNDING = 2e-13, HUGE_NUMBER = 1e30, NO_NEED = -HUGE_NUMBER, COUNT_SLACK = 0.05;

struct Sparse {  // lists by row, or by candidate in ascending order of row
  const unsigned *start, *index;
  const double* cost;  // for the member of a set, its coefficient
};

struct Compact {  // the part of them that is in the core; each list begins where it would if it were whole
  unsigned *end, *index;
  Cost* cost;
};

struct Job {
  Index rows, size, entries, stretch, part, sets, count, periods, steps;
  double cutoff, margin, offset, typical_sigma;
  Sparse by_row, by_candidate, by_set, by_member;
  const double *cap, *price;
  const Cost *counted, *sigma, *set_sigma, *need, *pace;
  // These come from the host and go back, with the lanes outermost.
  signed char* given_decided;
  Cost *given_share, *given_dual, *given_set_dual, *shift;
  double* bounds;
  Index *work, *last_period;
  // Working space, with the lanes innermost. The sets follow the rows.
  Cost *dual, *plain_dual, *first_dual, *step;
  Cost *decided, *share, *first_share, *lagging, *first_lagging, *fresh, *tau;
  double *reduced, *top, *paid, *terms, *gap;
  int* inside;
  Compact core_rows, core_columns;
};

#include "jobs.cuh"

// Begins a kernel for one period, which a group skips once it has ended.
#define OWN_JOB_IN(period) \
  OWN_JOB;                 \
  if (period > *job.last_period) return

INLINE Index at(Index row) { return row * LANES + lane_number(); }
template <class T> INLINE T magnitude_of(T value) { return largest(value, T(0) - value); }
INLINE Cost narrowed(double value) { return least(largest(value, -HUGE_NUMBER), HUGE_NUMBER); }
INLINE Cost share_from(Cost wish) { return largest(least(wish, Cost(1)), Cost(0)); }
INLINE Cost need_of(const Job& job, Index row) { return job.need[lane_number() * job.sets + row - job.rows]; }
INLINE Index stretches_of(const Job& job) { return (job.rows + job.stretch - 1) / job.stretch; }
INLINE Index parts_of(const Job& job) { return (job.size + job.part - 1) / job.part; }
INLINE Cost keep_at(const Job& job, int step) { return step < job.steps ? step / (step + 1.0) : 0.0; }

INLINE Cost pace_in(const Job& job, int period) {
  Cost pace = job.pace[lane_number()];
  for (int earlier = 1; earlier < period; earlier++) pace *= Cost(DECAY);
  return pace;
}

INLINE Index row_begin(const Job& job, Index row) {
  return row < job.rows ? job.by_row.start[row] : job.entries + job.by_set.start[row - job.rows];
}
INLINE Index column_begin(const Job& job, Index j) { return (Index)job.by_candidate.start[j] + job.by_member.start[j]; }

// Subtracts terms from a value as the CPU does: those of one stretch are summed first. Rows must come in their order.
template <class T> struct Remainder {
  T value, slot = 0;
  Index slot_end = 0;

  INLINE void subtract(const Job& job, unsigned row, T term) {
    if (row >= slot_end) {
      value -= slot, slot = 0;
      const unsigned length = job.stretch;
      slot_end = row < job.rows ? least((row / length + 1LL) * length, job.rows) : job.rows + job.sets;
    }
    slot += term;
  }
  INLINE T result() const { return value - slot; }
};

// Writes the entries of those lanes that want to, in order, from `end` on. Returns the new end.
INLINE Index append(const Compact& to, Index end, bool wanted, unsigned index, Cost cost) {
  const unsigned lanes = lanes_where(wanted);
  const Index place = end + __popc(lanes & ((1u << lane_number()) - 1));
  if (wanted) to.index[place] = index, to.cost[place] = cost;
  return end + __popc(lanes);
}

// Copies between the host's layout and ours.
template <class Given> INLINE void exchange_one(Given* given, Index count, Cost* own, Index k, bool inwards) {
  if (k >= count) return;
  if (inwards) own[at(k)] = given[lane_number() * count + k];
  else given[lane_number() * count + k] = own[at(k)];
}

KERNEL exchange(JOBS, int inwards) {
  OWN_JOB;
  EACH(k, largest(largest(job.rows, job.sets), job.size)) {
    exchange_one(job.given_dual, job.rows, job.dual, k, inwards);
    exchange_one(job.given_set_dual, job.sets, job.dual + job.rows * LANES, k, inwards);
    exchange_one(job.given_share, job.size, job.share, k, inwards);
    exchange_one(job.given_decided, job.size, job.decided, k, inwards);
    if (k < job.size && lane_number() == 0) job.inside[k] = 0;
  }
}

KERNEL price_candidates(JOBS, int period) {
  OWN_JOB_IN(period);
  EACH(j, job.size) {
    Remainder<double> reduced{job.price[j]};
    for (Index e = job.by_candidate.start[j]; e < job.by_candidate.start[j + 1]; e++) {
      const unsigned row = job.by_candidate.index[e];
      const double dual = least<double>(job.dual[at(row)], job.cap[row]);
      reduced.subtract(job, row, largest(dual - job.by_candidate.cost[e], 0.0));
    }
    for (Index e = job.by_member.start[j]; e < job.by_member.start[j + 1]; e++) {
      const unsigned row = job.rows + job.by_member.index[e];
      reduced.subtract(job, row, (double)job.dual[at(row)] * job.by_member.cost[e]);
    }
    job.reduced[at(j)] = reduced.result();
  }
}

// A warp for each stretch, and then for each part.
KERNEL sum_terms(JOBS, int period) {
  OWN_JOB_IN(period);
  const double shift = job.shift[lane_number()];
  EACH(item, stretches_of(job) + parts_of(job)) {
    const Index part = item - stretches_of(job);
    double sum = 0, magnitude = 0;
    if (part < 0) {
      const Index last = least((item + 1) * job.stretch, job.rows);
      for (Index row = item * job.stretch; row < last; row++) sum += least<double>(job.dual[at(row)], job.cap[row]);
      job.paid[at(item)] = sum;
      continue;
    }
    for (Index j = part * job.part; j < least((part + 1) * job.part, job.size); j++) {
      const double net = job.reduced[at(j)] + shift * job.counted[j], decided = job.decided[at(j)];
      const double term = decided > 0 ? net : decided < 0 ? 0.0 : least(net, 0.0);
      sum += term, magnitude += magnitude_of(term);
    }
    job.terms[at(2 * part)] = sum, job.terms[at(2 * part + 1)] = magnitude;
  }
}

// One warp for each group.
KERNEL take_bound(JOBS, int period) {
  OWN_JOB_IN(period);
  double paid = 0, gained = 0, magnitude = 0;
  for (Index row = job.rows; row < job.rows + job.sets; row++) {
    const double term = (double)job.dual[at(row)] * need_of(job, row);
    paid += term, magnitude -= 2.0 * least(term, 0.0);
  }
  for (Index stretch = 0; stretch < stretches_of(job); stretch++) paid += job.paid[at(stretch)];
  for (Index part = 0; part < parts_of(job); part++)
    gained += job.terms[at(2 * part)], magnitude += job.terms[at(2 * part + 1)];
  const double credit = (double)job.shift[lane_number()] * largest(job.count, 0LL);
  magnitude = magnitude + paid + magnitude_of(credit) + magnitude_of(job.offset);
  const double bound = job.offset + paid + gained - credit - ROUNDING * magnitude;
  job.bounds[at(period)] = bound, job.gap[lane_number()] = largest(job.cutoff - bound, 0.0);
  const bool ends = lanes_where(bound > job.cutoff) == ALL_LANES;
  if (lane_number() > 0) return;
  *job.work += job.entries + 4 * (job.rows + job.size) + (period > 0) * job.steps * 2 * (job.rows + job.sets);
  if (ends) *job.last_period = period;
}

KERNEL decide(JOBS, int period) {
  OWN_JOB_IN(period);
  const double shift = job.shift[lane_number()], gap = job.gap[lane_number()];
  EACH(j, job.size) {
    const double net = job.reduced[at(j)] + shift * job.counted[j];
    Cost decided = job.decided[at(j)], share = job.share[at(j)];
    if (decided == 0) job.decided[at(j)] = decided = gap < net ? -1 : gap < -net ? 1 : 0;
    if (decided != 0) job.share[at(j)] = share = decided > 0;
    if (lanes_where((decided >= 0 && net < job.margin) || share > 0) && lane_number() == 0) job.inside[j] = 1;
  }
}

KERNEL choose_entries(JOBS, int period) {
  OWN_JOB_IN(period);
  const int lane = lane_number();
  const Cost pace = pace_in(job, period);
  EACH(row, job.rows + job.sets) {
    const bool is_set = row >= job.rows;
    const Cost dual = job.dual[at(row)];
    Cost step = 0;
    if (!is_set) step = pace * job.sigma[row];
    else if (need_of(job, row) > Cost(NO_NEED)) step = pace * job.set_sigma[row - job.rows];
    if (period > 1) {
      const Cost way = magnitude_of(dual - job.first_dual[at(row)]);
      step = largest(least(Cost(MOMENTUM) * way, Cost(MOST_BOOST) * step), step);
    }
    job.step[at(row)] = step, job.first_dual[at(row)] = dual;
    const double reach = from_lane(lane_max(dual + Cost(REACH) * step), 0);  // Even a NaN must not part the warp.
    const double top = is_set ? HUGE_NUMBER : least(least(reach, job.cap[row]), HUGE_NUMBER);
    const Sparse& lists = is_set ? job.by_set : job.by_row;
    const Index own = is_set ? row - job.rows : row, last = lists.start[own + 1], begin = row_begin(job, row);
    Index end = begin;
    for (Index first = lists.start[own]; first < last && (is_set || lists.cost[first] < top); first += LANES) {
      const Index e = least(first + lane, last - 1);
      const bool wanted = e == first + lane && (is_set || lists.cost[e] < top) && job.inside[lists.index[e]];
      end = append(job.core_rows, end, wanted, lists.index[e], lists.cost[e]);
    }
    if (lane == 0) job.core_rows.end[row] = end, job.top[row] = top, add_to(job.work, job.steps * (end - begin));
    __syncwarp();  // Each lane now reads the entries that the others have written.
    Cost felt = 0;
    for (Index e = begin; e < end; e++) {
      const Cost cost = job.core_rows.cost[e];
      if (job.decided[at(job.core_rows.index[e])] != 0) continue;
      felt += is_set ? magnitude_of(cost) : Cost(cost < dual + Cost(WINDOW) * step);
    }
    job.plain_dual[at(row)] = felt * step;  // It is free until the first step.
  }
}

KERNEL size_share_steps(JOBS, int period) {
  OWN_JOB_IN(period);
  const int lane = lane_number();
  const Cost least_load = pace_in(job, period) * Cost(job.typical_sigma);
  EACH(j, job.size) {
    if (!job.inside[j]) continue;
    const Index last = job.by_candidate.start[j + 1], last_set = job.by_member.start[j + 1];
    Index end = column_begin(job, j);
    for (Index first = job.by_candidate.start[j]; first < last; first += LANES) {
      const Index e = least(first + lane, last - 1);
      const unsigned row = job.by_candidate.index[e];
      const double cost = job.by_candidate.cost[e];
      end = append(job.core_columns, end, e == first + lane && cost < job.top[row], row, cost);
    }
    for (Index first = job.by_member.start[j]; first < last_set; first += LANES) {
      const Index e = least(first + lane, last_set - 1);
      end = append(job.core_columns, end, e == first + lane, job.rows + job.by_member.index[e], job.by_member.cost[e]);
    }
    if (lane == 0) job.core_columns.end[j] = end, add_to(job.work, 8 * job.steps);
    __syncwarp();  // Each lane now reads the entries that the others have written.
    Remainder<Cost> load{0};
    for (Index e = column_begin(job, j); e < end; e++) {
      const unsigned row = job.core_columns.index[e];
      const Cost cost = job.core_columns.cost[e], felt = job.plain_dual[at(row)];
      if (row >= job.rows) load.subtract(job, row, felt * magnitude_of(cost));
      else if (cost < job.dual[at(row)] + Cost(WINDOW) * job.step[at(row)]) load.subtract(job, row, felt);
    }
    job.tau[at(j)] = Cost(job.decided[at(j)] == 0) / largest(Cost(0) - load.result(), least_load);
    job.first_share[at(j)] = job.share[at(j)];
    job.first_lagging[at(j)] = job.lagging[at(j)] = narrowed(job.reduced[at(j)]);
  }
}

KERNEL move_duals(JOBS, int period, int number) {
  OWN_JOB_IN(period);
  if (number > job.steps) return;
  const Cost keep = keep_at(job, number);
  EACH(row, job.rows + job.sets) {
    const Cost before = job.dual[at(row)], step = job.step[at(row)], first = job.first_dual[at(row)];
    Cost dual = before + (row < job.rows ? step : step * need_of(job, row));
    for (Index e = row_begin(job, row); e < job.core_rows.end[row]; e++) {
      const Cost share = job.share[at(job.core_rows.index[e])], cost = job.core_rows.cost[e];
      if (row < job.rows) dual = least(largest(dual - step * share, cost), dual);
      else dual -= step * (largest(share, Cost(0)) * cost);
    }
    job.plain_dual[at(row)] = dual = largest(least(dual, Cost(job.top[row])), Cost(0));
    job.dual[at(row)] = keep > 0 ? first + keep * (dual + dual - before - first) : dual;
  }
}

KERNEL gather(JOBS, int period, int number) {
  OWN_JOB_IN(period);
  if (number > job.steps) return;
  EACH(j, job.size) {
    if (!job.inside[j]) continue;
    Remainder<Cost> fresh{narrowed(job.price[j])};
    for (Index e = column_begin(job, j); e < job.core_columns.end[j]; e++) {
      const unsigned row = job.core_columns.index[e];
      const Cost dual = job.plain_dual[at(row)], cost = job.core_columns.cost[e];
      fresh.subtract(job, row, row < job.rows ? largest(dual - cost, Cost(0)) : dual * cost);
    }
    job.fresh[at(j)] = fresh.result();
  }
}

// Calls visit(j) for the core's candidates in the part of this warp, in their order.
template <class Visit> INLINE void visit_part(const Job& job, Visit visit) {
  const Index last = least((warp_in_block() + 1) * job.part, job.size);
  for (Index first = warp_in_block() * job.part; first < last; first += LANES) {
    const Index own = first + lane_number();
    for (unsigned found = lanes_where(own < last && job.inside[own]); found; found &= found - 1)
      visit(first + lowest_bit(found));
  }
}

// A block for each group, with a warp for each part. Every warp finds the same shift.
BLOCK_KERNEL(1024) move_shares(const Index* jobs, int period, int number) {
  __shared__ Cost sums[3][PARTS][LANES];
  const Job& job = job_of_block(jobs);
  if (period > *job.last_period || number > job.steps) return;
  const int part = warp_in_block(), lane = lane_number(), parts = parts_of(job);
  Cost shift = job.shift[lane], low = -HUGE_NUMBER, high = HUGE_NUMBER, leap = 1;
  for (int attempt = 0; job.count >= 0 && attempt < NEWTON_STEPS; attempt++, leap *= 4) {
    Cost excess = 0, slope = 0, longest = 1 / HUGE_NUMBER;
    visit_part(job, [&](Index j) {
      if (job.counted[j] == 0) return;
      const Cost tau = job.tau[at(j)], fresh = job.fresh[at(j)];
      const Cost wish = job.share[at(j)] - tau * (fresh + fresh - job.lagging[at(j)] + shift);
      excess += share_from(wish), slope += wish > 0 && wish < 1 ? tau : 0, longest = largest(longest, tau);
    });
    sums[0][part][lane] = excess, sums[1][part][lane] = slope, sums[2][part][lane] = longest;
    __syncthreads();
    excess = -job.count, slope = 0;
    for (int other = 0; other < parts; other++) {
      excess += sums[0][other][lane], slope += sums[1][other][lane];
      longest = largest(longest, sums[2][other][lane]);
    }
    __syncthreads();
    if (excess > 0) low = shift;
    if (excess < 0) high = shift;
    const Cost newton = shift + excess / (slope > 0 ? slope : longest / leap);
    shift = newton < low || high < newton ? Cost(0.5) * (low + high) : newton;
    if (lanes_where(magnitude_of(excess) < COUNT_SLACK) == ALL_LANES) break;
  }
  if (part == 0 && job.count >= 0) job.shift[lane] = shift;  // All warps have read it before the barriers above.
  const Cost keep = keep_at(job, number);
  visit_part(job, [&](Index j) {
    const Cost before = job.share[at(j)], fresh = job.fresh[at(j)], lagging = job.lagging[at(j)];
    const Cost share = share_from(before - job.tau[at(j)] * (fresh + fresh - lagging + shift * job.counted[j]));
    const Cost first = job.first_share[at(j)], first_lagging = job.first_lagging[at(j)];
    job.share[at(j)] = keep > 0 ? first + keep * (share + share - before - first) : share;
    job.lagging[at(j)] = first_lagging + keep * (fresh + fresh - lagging - first_lagging);
  });
}

// The next three kernels turn lists by row into lists by candidate. The rows are divided into strips of `length`, and
// place[strip, candidate] first counts entries, and then says where among the candidate's the strip's next one goes.

KERNEL count_entries(const unsigned* start, const unsigned* candidate, Index rows, Index size, Index length,
                     unsigned* place) {
  const Index row = warp_number();
  if (row >= rows) return;
  for (Index e = (Index)start[row] + lane_number(); e < start[row + 1]; e += LANES)
    atomicAdd(&place[row / length * size + candidate[e]], 1u);
}

KERNEL place_strips(Index size, Index strips, unsigned* place, unsigned* total) {
  const Index j = thread_number();
  if (j >= size) return;
  unsigned sum = 0;
  for (Index strip = 0; strip < strips; strip++) {
    const unsigned count = place[strip * size + j];
    place[strip * size + j] = sum, sum += count;
  }
  total[j] = sum;
}

// A warp for each strip. No candidate is twice in a row's list, so its lanes never meet.
KERNEL fill_columns(const unsigned* start, const unsigned* candidate, const double* cost, Index rows, Index size,
                    Index length, unsigned* place, const unsigned* column_start, unsigned* column_row,
                    double* column_cost) {
  const Index strip = warp_number();
  for (Index row = strip * length; row < least((strip + 1) * length, rows); row++) {
    for (Index e = (Index)start[row] + lane_number(); e < start[row + 1]; e += LANES) {
      const Index to = (Index)column_start[candidate[e]] + place[strip * size + candidate[e]]++;
      column_row[to] = row, column_cost[to] = cost[e];
    }
    __syncwarp();  // The next row may have the same candidates in other lanes.
  }
}
