// The rules of backends/rule_table.py, and the twins of cpu/rule_table.py.

constexpr Index NOBODY = -1;

struct Table {
  const Index *start, *constraint;
  const double *coefficient, *least, *most;
  const Index* group;
  const bool* is_group;
  Index fewest_sites, most_sites;
  const double* point;
  const bool* exempt;
  Index limits, spaced;  // the lengths of `least` and `exempt`
};

// The number of a candidate's group among the limits. The last stands for no group.
INLINE Index group_of(const Table& rules, Index j) { return rules.group[j] < 0 ? rules.limits - 1 : rules.group[j]; }

INLINE double violation(const Table& rules, Index k, double total) {
  return largest(largest(0.0, rules.least[k] - total), total - rules.most[k]);
}

INLINE bool clash(const Table& rules, Index one, Index other) {
  const double *a = rules.point + 3 * one, *b = rules.point + 3 * other;
  const double x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2];
  return x * x + y * y + z * z < 1 && one != other && !(rules.exempt[one] && rules.exempt[other]);
}

// `entering` is a candidate, and `leaving` may be NOBODY.
INLINE bool may_swap(const Table& rules, const double* totals, Index leaving, Index entering) {
  double change = 0;
  if (rules.spaced) {
    const double* crowding = totals + rules.limits - 1;
    change = leaving == NOBODY ? crowding[entering]
                               : crowding[entering] - crowding[leaving] - clash(rules, leaving, entering);
  }
  Index old = 0, old_end = 0, next = rules.start[entering];
  if (leaving != NOBODY) old = rules.start[leaving], old_end = rules.start[leaving + 1];
  for (const Index end = rules.start[entering + 1]; old < old_end || next < end;) {
    const Index k = least(old < old_end ? rules.constraint[old] : rules.limits,
                          next < end ? rules.constraint[next] : rules.limits);
    double total = totals[k];
    if (old < old_end && rules.constraint[old] == k) total -= rules.coefficient[old++];
    if (next < end && rules.constraint[next] == k) total += rules.coefficient[next++];
    change += violation(rules, k, total) - violation(rules, k, totals[k]);
  }
  return change <= 0;
}

// All threads of the block add a site to the totals, or take it away. A barrier must come before and after.
INLINE void record_site(const Table& rules, double* totals, Index site, double sign) {
  if (site == NOBODY) return;
  for (Index e = rules.start[site] + threadIdx.x; e < rules.start[site + 1]; e += blockDim.x)
    totals[rules.constraint[e]] += sign * rules.coefficient[e];
  for (Index j = threadIdx.x; j < rules.spaced; j += blockDim.x)
    totals[rules.limits - 1 + j] += sign * clash(rules, j, site);
}
