// The twin of cpu/knapsack.py, with a block of threads for each knapsack.

constexpr int MOST_STATES = 256, MOST_CHANGES = 62;
constexpr double SHARE_UNITS = 1 << 24;

struct Lists {
  const Index* start;
  const int* point;
  const double *cost, *load, *capacity, *opening;
  const signed char* state;
  Index whole;
  double give;
};

// One column at some duals. `key` and `taken` have an element for every entry of the lists.
struct Knapsack {
  const Lists& lists;
  const double* dual;
  double *key, *taken;
  Index begin, end;
  double capacity, scale, load_scale;

  INLINE double profit(Index e) const { return dual[lists.point[e]] - lists.cost[e]; }
  INLINE double load(Index e) const { return lists.load[lists.point[e]]; }
  INLINE Fixed units(Index e) const { return load(e) * load_scale; }
  INLINE Fixed fixed(double saved) const { return ceil(saved * scale); }

  // Whether one entry is packed before another. The key of an entry that is not worth packing is negative.
  INLINE bool precedes(Index one, Index other) const {
    return key[one] > key[other] || (key[one] == key[other] && one < other);
  }
};

struct Packing {
  double saved, continuous, price;
};

INLINE double bounded(const Knapsack& sack, double price) {
  Fixed total = 0;
  IN_BLOCK(e, sack.begin, sack.end) total += sack.fixed(largest(sack.profit(e) - price * sack.load(e), 0.0));
  return block_sum(total) / sack.scale + price * sack.capacity;
}

// Returns the first entry that does not fit, and leaves in `room` what those before it leave. This is quickselect
// without moving anything: the entry lies between `after` and `before`, and a hash picks the pivot among those.
INLINE Index critical_entry(const Knapsack& sack, Fixed& room) {
  for (Index after = -1, before = -1;;) {
    long long pick = -1;
    IN_BLOCK(e, sack.begin, sack.end) {
      if (sack.key[e] >= 0 && (after < 0 || sack.precedes(after, e)) && (before < 0 || sack.precedes(e, before)))
        pick = largest(pick, (long long)(unsigned(e) * 2654435761u >> 1) << 32 | (e - sack.begin));
    }
    const Index pivot = sack.begin + unsigned(block_max(pick));
    Fixed held = 0;
    IN_BLOCK(e, sack.begin, sack.end) held += sack.precedes(e, pivot) ? sack.units(e) : 0;
    held = block_sum(held);
    if (held > room) before = pivot;
    else if (held + sack.units(pivot) <= room) after = pivot;
    else return room -= held, pivot;
  }
}

// Returns the entry with the least key, the first of equal ones, or -1 if all keys are infinite. For one warp.
INLINE Index least_entry(const Knapsack& sack) {
  double key = infinity();
  Index entry = sack.end;
  for (Index e = sack.begin + lane_number(); e < sack.end; e += LANES)
    if (sack.key[e] < key) key = sack.key[e], entry = e;
  const double lowest = lane_min(key);
  entry = lane_min(key == lowest ? entry : sack.end);
  return lowest < infinity() ? entry : -1;
}

// The dynamic programme, for one warp. All its threads look for the next point, and the first merges the packings.
INLINE double pack_whole(const Knapsack& sack, double price, double first_slack, double greedy) {
  __shared__ double slack[2][2 * MOST_STATES], gain[2][2 * MOST_STATES];
  __shared__ long long changes[2][2 * MOST_STATES], changed_entry[MOST_CHANGES];
  const bool is_first = lane_number() == 0;
  const double continuous = greedy + price * first_slack;
  double best = greedy;
  long long best_changes = 0;
  if (is_first) slack[0][0] = first_slack, gain[0][0] = greedy, changes[0][0] = 0;
  Index entry = least_entry(sack);
  double loss = entry < 0 ? infinity() : sack.key[entry];
  int count = 0;
  for (int states = 1; entry >= 0 && continuous - loss > best && states <= MOST_STATES && count < MOST_CHANGES; count++) {
    const double sign = 1 - 2 * sack.taken[entry], profit = sign * sack.profit(entry), load = sign * sack.load(entry);
    __syncwarp();  // Everybody has read the key that is now struck out.
    if (is_first) sack.key[entry] = infinity(), changed_entry[count] = entry;
    __syncwarp();
    entry = least_entry(sack), loss = entry < 0 ? infinity() : sack.key[entry];
    const int old = count % 2, next = 1 - old;
    int kept = 0;
    double highest = -infinity();
    for (int same = 0, changed = 0; is_first && (same < states || changed < states);) {
      const bool stays = changed == states || (same < states && slack[old][same] >= slack[old][changed] - load);
      const int from = stays ? same++ : changed++;
      const double left = stays ? slack[old][from] : slack[old][from] - load;
      const double saved = stays ? gain[old][from] : gain[old][from] + profit;
      const long long bits = changes[old][from] | (stays ? 0 : 1LL << count);
      if (!(saved > highest)) continue;
      highest = saved;
      if (left >= 0 && saved > best) best = saved, best_changes = bits;
      if (saved + price * left - loss > best)
        slack[next][kept] = left, gain[next][kept] = saved, changes[next][kept++] = bits;
    }
    states = from_lane(kept, 0), best = from_lane(best, 0);
  }
  __syncwarp();
  for (int change = 0; is_first && change < count; change++)
    if (best_changes >> change & 1) sack.taken[changed_entry[change]] = 1 - sack.taken[changed_entry[change]];
  return entry < 0 ? best : largest(best, continuous - loss);
}

// Packs the knapsack. Only the block's first warp gets the whole result.
INLINE Packing pack(const Knapsack& sack) {
  Fixed held = 0, gain = 0, room = least(sack.capacity * sack.load_scale, double(1LL << 61));
  IN_BLOCK(e, sack.begin, sack.end) {
    const bool wanted = sack.profit(e) > 0 && (!sack.lists.whole || sack.load(e) <= sack.capacity);
    sack.taken[e] = wanted, sack.key[e] = wanted ? sack.profit(e) / sack.load(e) : -1;
    if (wanted) held += sack.units(e), gain += sack.fixed(sack.profit(e));
  }
  if (block_sum(held) <= room) {
    const double all = block_sum(gain) / sack.scale;
    return {all, all, 0};
  }
  const Index critical = critical_entry(sack, room);
  const double price = sack.key[critical], slack = room / sack.load_scale;
  gain = 0;
  IN_BLOCK(e, sack.begin, sack.end) {
    const bool fits = sack.precedes(e, critical);
    sack.taken[e] = fits, gain += fits ? sack.fixed(sack.profit(e)) : 0;
  }
  const double greedy = block_sum(gain) / sack.scale, continuous = greedy + price * slack;
  if (!sack.lists.whole) {
    if (threadIdx.x == 0) sack.taken[critical] = floor(slack / sack.load(critical) * SHARE_UNITS) / SHARE_UNITS;
    return {continuous, continuous, price};
  }
  IN_BLOCK(e, sack.begin, sack.end) {
    const double loss = fabs(sack.profit(e) - price * sack.load(e));
    sack.key[e] = sack.key[e] >= 0 && sack.load(e) > 0 && loss < price * slack ? loss : infinity();
  }
  __syncthreads();
  return {warp_in_block() == 0 ? pack_whole(sack, price, slack, greedy) : continuous, continuous, price};
}
