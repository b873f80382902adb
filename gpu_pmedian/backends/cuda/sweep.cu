// Shortest paths over a contraction hierarchy (PHAST: Delling, Goldberg, Nowatzyk and Werneck), the twin of
// costs/sweep.py. Only the `count` ascending nodes in `swept` take part. A warp holds one node's distances from the 32
// demand points of a block, distance[block, position in `swept`, lane].
// place[node] is that position plus 1, and 0 for a node that takes no part.

#include "pairs.cuh"

// origins[block, lane] is a node, or -1 past the last demand point. `place` is all 0 before.
KERNEL start_sweep(const int* origins, int blocks, const int* swept, int count, int* place, Cost* distance) {
  const Index block = warp_number() / count, position = warp_number() % count;
  if (block >= blocks) return;
  const int node = swept[position];
  if (block == 0 && lane_number() == 0) place[node] = (int)position + 1;
  distance[thread_number()] = origins[block * LANES + lane_number()] == node ? (Cost)0 : (Cost)infinity();
}

// Each node of one level pulls along the arcs that enter it. These come from other levels, so that no thread reads
// what another writes.
KERNEL sweep_level(const int* __restrict__ arc_start, const int* __restrict__ arc_tail,
                   const Cost* __restrict__ arc_cost, int first, int level_nodes, int blocks,
                   const int* __restrict__ swept, int count, const int* __restrict__ place, Cost* distance) {
  const Index block = warp_number() / level_nodes, position = first + warp_number() % level_nodes;
  if (block >= blocks) return;
  const int node = swept[position], begin = arc_start[node], end = arc_start[node + 1];
  if (begin == end) return;
  Cost* own = distance + block * count * LANES + lane_number();
  Cost best = own[position * LANES];
  for (int arc = begin; arc < end; arc++) {
    const Index tail = place[arc_tail[arc]];
    if (tail) best = least(best, own[(tail - 1) * LANES] + arc_cost[arc]);
  }
  own[position * LANES] = best;
}

KERNEL gather_targets(PAIRS, const int* targets, int count, const int* place, const Cost* distance, Cost* cost) {
  const Index block = BLOCK_OF_WARP;
  if (block >= blocks) return;
  const Index target = place[targets[CANDIDATE_OF_WARP]];
  cost[thread_number()] = target ? distance[(block * count + target - 1) * LANES + lane_number()] : (Cost)infinity();
}
