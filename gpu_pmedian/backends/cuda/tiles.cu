// The loops over tiles. Each kernel has the name of its twin in backends/cpu/kernels.py.
//
// A warp works on one block of demand, a thread to a demand point. It looks at the minima of 32 tiles in one
// coalesced read, then reads those tiles that can matter, each in one coalesced read. Where `parts` is given, that
// many warps share a block, taking turns at its groups of 32.

#include "pairs.cuh"

// The arrays of `HostTiles`, and its shape.
#define TILES                                                                                             \
  const Index* __restrict__ start, const int* __restrict__ candidate, const Cost* __restrict__ low,       \
      const Cost* __restrict__ cost, int blocks, int candidates

// The block's tile of the candidate in `wanted[k]`, or -1 if k is past the end, the tile is absent, or its minimum is
// not below `reach`.
#define FIND_TILE(wanted, k, count, reach) \
  ((k) < (count) ? find_tile(start, candidate, low, candidates, block, (wanted)[k], reach) : -1)

INLINE Index find_tile(const Index* start, const int* candidate, const Cost* low, int candidates, Index block,
                       int wanted, double reach) {
  Index tile = start[block];
  int size = (int)(start[block + 1] - tile);
  if (size == candidates) {
    tile += wanted;
  } else {
    if (size == 0) return -1;
    while (size > 1) {
      const int half = size / 2;
      if (candidate[tile + half] <= wanted) tile += half;
      size -= half;
    }
    if (candidate[tile] != wanted) return -1;
  }
  return low[tile] < reach ? tile : -1;
}

// Calls visit(finder, cost) for the tile that each lane has found, in the order of the lanes. `cost` is the calling
// thread's entry of the tile that lane `finder` found.
template <class Visit> INLINE void visit_tiles(const Cost* cost, Index found, Visit visit) {
  for (unsigned finders = lanes_where(found >= 0); finders; finders &= finders - 1) {
    const int finder = lowest_bit(finders);
    visit(finder, cost[from_lane(found, finder) * LANES + lane_number()]);
  }
}

// The savings of the tile that the calling lane has found, or 0.
INLINE double savings_of_found(const Cost* cost, Index found, double radius, double weight) {
  double mine = 0;
  visit_tiles(cost, found, [&](int finder, Cost value) {
    const double saved = tile_savings(value, radius, weight);
    if (finder == lane_number()) mine = saved;
  });
  return mine;
}

KERNEL savings(TILES, int parts, const double* weight, const double* radius, double scale, Fixed* total) {
  const Index block = warp_number() / parts, part = warp_number() % parts;
  if (block >= blocks) return;
  const Index point = block * LANES + lane_number(), end = start[block + 1];
  const double own_weight = weight[point], own_radius = radius[point], reach = lane_max(own_radius);
  for (Index group = start[block] + part * LANES; group < end; group += parts * LANES) {
    const Index tile = group + lane_number(), found = tile < end && low[tile] < reach ? tile : -1;
    const double saved = savings_of_found(cost, found, own_radius, own_weight);
    if (found >= 0) add_to(&total[candidate[tile]], (Fixed)ceil(saved * scale));
  }
}

KERNEL savings_of(TILES, int parts, const int* wanted, int count, const double* weight, const double* radius,
                  double scale, Fixed* total) {
  const Index block = warp_number() / parts, part = warp_number() % parts;
  if (block >= blocks) return;
  const Index point = block * LANES + lane_number();
  const double own_weight = weight[point], own_radius = radius[point], reach = lane_max(own_radius);
  for (Index group = part * LANES; group < count; group += parts * LANES) {
    const Index k = group + lane_number(), found = FIND_TILE(wanted, k, count, reach);
    const double saved = savings_of_found(cost, found, own_radius, own_weight);
    if (found >= 0) add_to(&total[k], (Fixed)ceil(saved * scale));
  }
}

KERNEL coverage(TILES, int parts, const int* sites, int count, const double* radius, int* covered) {
  const Index block = warp_number() / parts, part = warp_number() % parts;
  if (block >= blocks) return;
  const Index point = block * LANES + lane_number();
  const double own_radius = radius[point], reach = lane_max(own_radius);
  int within = 0;
  for (Index group = part * LANES; group < count; group += parts * LANES) {
    const Index found = FIND_TILE(sites, group + lane_number(), count, reach);
    visit_tiles(cost, found, [&](int, Cost value) { within += value < own_radius; });
  }
  if (within) atomicAdd(&covered[point], within);
}

// Slots come in ascending order, so a strict comparison leaves a tie to the earlier one.
KERNEL nearest(TILES, const int* sites, int count, const double* ceiling, int* slot, double* first, int* second_slot,
               double* second) {
  const Index block = warp_number();
  if (block >= blocks) return;
  const Index point = block * LANES + lane_number();
  double best = ceiling[point], next = best;
  int best_slot = -1, next_slot = -1;
  for (int group = 0; group < count; group += LANES) {
    const double reach = lane_max(next);
    visit_tiles(cost, FIND_TILE(sites, group + lane_number(), count, reach), [&](int finder, Cost value) {
      if (value < best) {
        next = best, next_slot = best_slot;
        best = value, best_slot = group + finder;
      } else if (value < next) {
        next = value, next_slot = group + finder;
      }
    });
  }
  slot[point] = best_slot, first[point] = best;
  second_slot[point] = next_slot, second[point] = next;
}

// Writes share[block, solution], a warp for each. `sum_shares` finishes the job.
KERNEL evaluate(TILES, const int* solutions, int rows, int p, const double* weight, const double* ceiling,
                double* share) {
  const Index block = warp_number() / rows, row = warp_number() % rows;
  if (block >= blocks) return;
  const Index point = block * LANES + lane_number();
  double best = ceiling[point];
  for (int group = 0; group < p; group += LANES) {
    const double reach = lane_max(best);
    const Index found = FIND_TILE(solutions + row * p, group + lane_number(), p, reach);
    visit_tiles(cost, found, [&](int, Cost value) { best = least(best, (double)value); });
  }
  const double sum = lane_sum(best * weight[point]);
  if (lane_number() == 0) share[block * rows + row] = sum;
}

// A thread to a solution, adding its blocks in their order as the CPU does.
KERNEL sum_shares(const double* share, int blocks, int rows, double* objective) {
  const Index row = thread_number();
  if (row >= rows) return;
  double total = 0;
  for (Index block = 0; block < blocks; block++) total += share[block * rows + row];
  objective[row] = total;
}

KERNEL tile_counts(TILES, int parts, const double* radius, Fixed* count) {
  const Index block = warp_number() / parts, part = warp_number() % parts;
  if (block >= blocks) return;
  const double reach = lane_max(radius[block * LANES + lane_number()]);
  const Index end = start[block + 1];
  for (Index tile = start[block] + part * LANES + lane_number(); tile < end; tile += parts * LANES) {
    if (low[tile] < reach) add_to(&count[candidate[tile]], 1);
  }
}

// The tiles must stay in order, so here each warp takes one stretch of `span` wanted candidates, a multiple of 32.
// It copies its tiles to row place[warp] onwards or, unless `copy` is set, only counts them into `place`.
KERNEL restrict(TILES, int parts, int span, const int* wanted, int count, const double* radius, int copy,
                Index* place, int* new_candidate, Cost* new_low, Cost* new_cost) {
  const Index block = warp_number() / parts, part = warp_number() % parts;
  if (block >= blocks) return;
  const double own_radius = radius[block * LANES + lane_number()], reach = lane_max(own_radius);
  const Index end = least((part + 1) * span, (Index)count);
  Index row = copy ? place[warp_number()] : 0;
  for (Index group = part * span; group < end; group += LANES) {
    visit_tiles(cost, FIND_TILE(wanted, group + lane_number(), end, reach), [&](int finder, Cost value) {
      const bool below = value < own_radius;
      if (!lanes_where(below)) return;
      if (copy) {
        const Cost kept = below ? value : (Cost)infinity(), lowest = lane_min(kept);
        new_cost[row * LANES + lane_number()] = kept;
        if (lane_number() == 0) new_candidate[row] = (int)(group + finder), new_low[row] = lowest;
      }
      row++;
    });
  }
  if (!copy && lane_number() == 0) place[warp_number()] = row;
}

// Completes freshly computed cost[block, candidate, lane]: costs above the limit become infinite, and `candidate`
// and `low` are written.
KERNEL clip(int blocks, int candidates, int parts, const double* limit, int* candidate, Cost* low, Cost* cost) {
  const Index block = warp_number() / parts, part = warp_number() % parts;
  if (block >= blocks) return;
  const double own_limit = limit[block * LANES + lane_number()];
  for (Index group = part * LANES; group < candidates; group += parts * LANES) {
    const Index first = block * candidates + group;
    const int count = (int)least((Index)LANES, candidates - group);
    Cost mine = 0;
    for (int k = 0; k < count; k++) {
      Cost* entry = &cost[(first + k) * LANES + lane_number()];
      Cost value = *entry;
      if (value > own_limit) *entry = value = (Cost)infinity();
      const Cost lowest = lane_min(value);
      if (k == lane_number()) mine = lowest;
    }
    if (lane_number() < count) {
      candidate[first + lane_number()] = (int)(group + lane_number());
      low[first + lane_number()] = mine;
    }
  }
}

// Does the same for listed tiles, a warp to each.
KERNEL clip_pairs(PAIRS, const double* limit, Cost* low, Cost* cost) {
  const Index block = BLOCK_OF_WARP;
  if (block >= blocks) return;
  Cost value = cost[thread_number()];
  if (value > limit[block * LANES + lane_number()]) cost[thread_number()] = value = (Cost)infinity();
  const Cost lowest = lane_min(value);
  if (lane_number() == 0) low[warp_number()] = lowest;
}

// Copies each block's tiles to row place[block] onwards, unless that is negative. A warp to a tile.
KERNEL move_blocks(PAIRS, const Cost* low, const Cost* cost, const Index* place, int* new_candidate, Cost* new_low,
                   Cost* new_cost) {
  const Index block = BLOCK_OF_WARP, tile = warp_number();
  if (block >= blocks || place[block] < 0) return;
  const Index row = place[block] + tile - start[block];
  new_cost[row * LANES + lane_number()] = cost[thread_number()];
  if (lane_number() == 0) new_candidate[row] = listed[tile], new_low[row] = low[tile];
}

struct Job {  // the swaps of one plan
  Index count;
  double scale;
  const int *entering, *leaving, *slot;
  const double *weight, *first, *second;
  Fixed* saved;
};

#include "jobs.cuh"

// Adds what each swap's entering candidate saves once its leaving site has closed. The warps that share a block take
// its swaps in turn.
KERNEL swap_changes(JOBS, TILES, int parts) {
  OWN_JOB;
  EACH(item, (Index)blocks * parts) {
    const Index block = item / parts, point = block * LANES + lane_number();
    const double own_weight = job.weight[point], near = job.first[point], far = job.second[point];
    const double reach = lane_max(far);
    const int own_slot = job.slot[point];
    for (Index group = item % parts; group < job.count; group += parts * LANES) {
      const Index swap = group + parts * lane_number(), found = FIND_TILE(job.entering, swap, job.count, reach);
      double mine = 0;
      visit_tiles(cost, found, [&](int finder, Cost value) {
        const double sum = tile_savings(value, own_slot == job.leaving[group + parts * finder] ? far : near, own_weight);
        if (finder == lane_number()) mine = sum;
      });
      if (found >= 0) add_to(&job.saved[swap], (Fixed)ceil(mine * job.scale));
    }
  }
}

// Adds to gain[candidate] and extra[site - begin, candidate] for the demand that the slots from `begin` to `end`
// serve. The demand that none serves goes with the first batch of slots. `pick_swaps` finishes the job.
KERNEL best_swaps(TILES, int parts, int begin, int end, const double* weight, const int* slot, const double* first,
                  const double* second, double scale, Fixed* gain, Fixed* extra) {
  const Index block = warp_number() / parts, part = warp_number() % parts;
  if (block >= blocks) return;
  const Index point = block * LANES + lane_number(), last = start[block + 1];
  const int own_slot = slot[point];
  const double near = first[point], far = second[point];
  unsigned waiting = lanes_where((own_slot >= begin || begin == 0) && own_slot < end);
  while (waiting) {
    const int site = from_lane(own_slot, lowest_bit(waiting));
    const bool served = own_slot == site;
    waiting &= ~lanes_where(served);
    const double own_weight = served ? weight[point] : 0.0;
    const double near_reach = lane_max(served ? near : 0.0), far_reach = lane_max(served ? far : 0.0);
    for (Index group = start[block] + part * LANES; group < last; group += parts * LANES) {
      const Index tile = group + lane_number(), found = tile < last && low[tile] < far_reach ? tile : -1;
      const unsigned gaining = lanes_where(found >= 0 && low[tile] < near_reach);
      double gained = 0, regained = 0;
      visit_tiles(cost, found, [&](int finder, Cost value) {
        const double if_closed = tile_savings(value, far, own_weight);
        const double if_open = gaining >> finder & 1 ? tile_savings(value, near, own_weight) : 0.0;
        if (finder == lane_number()) gained = if_open, regained = if_closed;
      });
      if (found < 0) continue;
      const Fixed certain = (Fixed)(gained * scale);
      add_to(&gain[candidate[tile]], certain);
      if (site >= 0) {
        add_to(&extra[(Index)(site - begin) * candidates + candidate[tile]], (Fixed)(regained * scale) - certain);
      }
    }
  }
}

// A thread to a candidate: lowers `lowest` to loss[site] - extra over a batch of slots, and clears `extra`.
KERNEL pick_swaps(int candidates, int begin, int end, const Fixed* loss, Fixed* extra, Fixed* lowest, int* leaving) {
  const Index j = thread_number();
  if (j >= candidates) return;
  Fixed best = begin ? lowest[j] : 0;
  int best_site = begin ? leaving[j] : -1;
  for (int site = begin; site < end; site++) {
    Fixed* entry = &extra[(Index)(site - begin) * candidates + j];
    const Fixed regained = *entry, net = loss[site] - regained;
    if (regained) *entry = 0;
    if (best_site < 0 || net < best) best = net, best_site = site;
  }
  lowest[j] = best, leaving[j] = best_site;
}
