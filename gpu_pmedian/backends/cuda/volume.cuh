// The twin of cpu/volume.py, for a block of RUNS threads.

constexpr int RUNS = 256, BEST = 0, PACE = 1, IDLE = 2, AGE = 3;
constexpr double LONGEST_PACE = 2.0, BRAKE = 0.67;

struct Aim {
  double target, least_gain, most_gain;
};

struct Tuning {
  Index patience;
  double growth;
  Index warm_up;
};

struct Climb {
  double *trial, *slope, *best;
  const double *top, *scale, *metric;
  double *direction, *progress;
  double memory;
  Aim aim;
  Tuning tuning;
};

// Sums term(i) for i below `count` as the CPU does, and gives the sum to every thread. It is a barrier, before and after.
template <class Term> INLINE double sum_in_runs(Index count, Term term) {
  __shared__ double of_run[RUNS];
  const Index length = (count + RUNS - 1) / RUNS;
  double sum = 0;
  __syncthreads();
  for (Index i = threadIdx.x * length; i < least((threadIdx.x + 1) * length, count); i++) sum += term(i);
  of_run[threadIdx.x] = sum;
  __syncthreads();
  sum = 0;
  for (int run = 0; run < RUNS; run++) sum += of_run[run];
  return sum;
}

// `size` is the length of the vectors.
INLINE double take_step(const Climb& climb, Index size, double bound) {
  const double *metric = climb.metric, memory = climb.memory;
  double *slope = climb.slope, *direction = climb.direction, *progress = climb.progress;
  double best = progress[BEST], pace = progress[PACE], idle = progress[IDLE];
  const double age = progress[AGE];
  IN_BLOCK(i, 0, size) {
    if ((slope[i] > 0 && climb.trial[i] >= climb.top[i]) || (slope[i] < 0 && climb.trial[i] <= 0)) slope[i] = 0;
  }
  const auto norm = [&](Index i) { return metric[i] * direction[i] * direction[i]; };
  const double old = sum_in_runs(size, norm);
  const double fresh = sum_in_runs(size, [&](Index i) { return metric[i] * slope[i] * slope[i]; });
  const double both = sum_in_runs(size, [&](Index i) { return metric[i] * slope[i] * direction[i]; });
  double mix = least(memory, largest(memory / 10, (old - both) / largest(old + fresh - 2 * both, 1e-300)));
  if (age < climb.tuning.warm_up) mix = largest(mix, 1 / (age + 1));
  const bool improves = bound > best;
  if (improves) best = bound, idle = 0, pace = least(LONGEST_PACE, pace * (both > 0 ? climb.tuning.growth : 1.0));
  else if (++idle == climb.tuning.patience) pace *= BRAKE, idle = 0;
  if (threadIdx.x == 0) progress[BEST] = best, progress[PACE] = pace, progress[IDLE] = idle, progress[AGE] = age + 1;
  IN_BLOCK(i, 0, size) direction[i] += mix * (slope[i] - direction[i]);
  const double gain = largest(least(climb.aim.target - best, climb.aim.most_gain), climb.aim.least_gain);
  const double length = least(pace * gain / (sum_in_runs(size, norm) + 1e-300), 1.0);
  IN_BLOCK(i, 0, size) {
    if (improves) climb.best[i] = climb.trial[i];
    climb.trial[i] = largest(0.0, least(climb.top[i], climb.best[i] + length * climb.scale[i] * direction[i]));
  }
  return mix;
}
