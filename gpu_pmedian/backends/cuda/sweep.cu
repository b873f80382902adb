// Shortest paths over a contraction hierarchy (PHAST: Delling, Goldberg, Nowatzyk and Werneck), the twin of
// costs/sweep.py. A warp holds one node's distances from the 32 demand points of a block, distance[block, node, lane].

// origins[block, lane] is a node, or -1 past the last demand point.
KERNEL start_sweep(const int* origins, int blocks, int nodes, Cost* distance) {
  const Index block = warp_number() / nodes, node = warp_number() % nodes;
  if (block >= blocks) return;
  distance[thread_number()] = origins[block * LANES + lane_number()] == node ? (Cost)0 : (Cost)infinity();
}

// Each node of one level pulls along the arcs that enter it. These come from other levels, so that no thread reads
// what another writes.
KERNEL sweep_level(const int* __restrict__ arc_start, const int* __restrict__ arc_tail,
                   const Cost* __restrict__ arc_cost, int first_node, int level_nodes, int blocks, int nodes,
                   Cost* distance) {
  const Index block = warp_number() / level_nodes, node = first_node + warp_number() % level_nodes;
  if (block >= blocks) return;
  const int begin = arc_start[node], end = arc_start[node + 1];
  if (begin == end) return;
  Cost* own = distance + block * nodes * LANES + lane_number();
  Cost best = own[node * LANES];
  for (int arc = begin; arc < end; arc++) best = least(best, own[(Index)arc_tail[arc] * LANES] + arc_cost[arc]);
  own[node * LANES] = best;
}

KERNEL gather_targets(const Cost* distance, const int* targets, int blocks, int nodes, int candidates, Cost* cost) {
  const Index block = warp_number() / candidates, j = warp_number() % candidates;
  if (block >= blocks) return;
  cost[thread_number()] = distance[(block * nodes + targets[j]) * LANES + lane_number()];
}
