// Moves one batch of cuGraph's distances, distance[node, copy], into the lanes from `first_lane` on of one block.
// cuGraph gives the largest finite number for what it cannot reach.
KERNEL gather_copies(const double* distance, const int* targets, int candidates, int copies, int first_lane,
                     double unreachable, Cost* cost) {
  const Index j = thread_number() / copies, copy = thread_number() % copies;
  if (j >= candidates) return;
  const double value = distance[(Index)targets[j] * copies + copy];
  cost[j * LANES + first_lane + copy] = (Cost)(value < unreachable ? value : infinity());
}
