"""Compares two implementations of `Costs`, operation by operation."""

import numpy as np

from gpu_pmedian.backends.protocol import Swaps, fixed_point_scale
from gpu_pmedian.base.arrays import LANES
from gpu_pmedian.costs.matrix import MatrixSource


def random_case(rng, kind):
    """A source, weights and a limit, in turn with ties, float64 costs, unreachable pairs and a limit."""
    rows, count = int(rng.integers(200, 500)), int(rng.integers(60, 150))
    costs = np.abs(np.sort(rng.random(rows))[:, None] - rng.random(count)) * 100 + rng.random((rows, count))
    costs = (costs.round(), costs, costs.astype(np.float32))[kind % 3]
    if kind % 2:
        costs[rng.random(costs.shape) < 0.2] = np.inf
    pad = (0, -rows % LANES)
    weight = np.pad(rng.random(rows) * (rng.random(rows) < 0.9), pad)
    return MatrixSource(costs), weight, np.pad(rng.uniform(-1, 40, rows), pad) if kind >= 4 else None


def assert_same_answers(tested, oracle, weight, rng, unit=1.0):
    """`unit` is a hundredth of a long trip."""
    lanes, count = oracle.shape
    radius = rng.random(lanes) * np.repeat(rng.choice([0, 5, 15, 40, 200], lanes // LANES), LANES) * rng.random()
    radius *= unit
    ceiling = np.where(weight > 0, unit * rng.choice([20.0, 1e4]), 0.0)
    sites = rng.permutation(count)[: rng.choice([1, 3, 12, count // 2])]
    chosen, scale = np.sort(sites), fixed_point_scale(weight, radius)
    near = oracle.nearest(sites, ceiling)
    requests = [
        ("savings", weight, radius, scale),
        ("savings", weight, radius, scale, rng.integers(count, size=rng.choice([5, count]))),
        ("coverage", sites, radius),
        ("nearest", sites, ceiling),
        ("nearest", np.arange(count), radius),
        ("best_swaps", weight, near, len(sites)),
        (
            "swap_changes",
            weight,
            [Swaps(near, rng.integers(count, size=n), rng.integers(len(sites), size=n)) for n in (40, 3)],
        ),
        ("evaluate", weight, ceiling, np.array([rng.permutation(count)[: len(sites)] for _ in range(3)])),
        ("evaluate", weight, ceiling, np.arange(min(count, 30))[:, None]),  # as enumeration asks
        ("evaluate", weight, ceiling, np.column_stack(np.triu_indices(min(count, 7), 1)) + max(count - 7, 0)),
        ("tile_counts", radius),
        ("restrict", chosen, radius),
        ("restrict", chosen[:2], np.full(lanes, np.inf)),
    ]
    assert tested.shape == oracle.shape
    for position in rng.permutation(len(requests)):
        name, *arguments = requests[position]
        answers = [_plain(getattr(costs, name)(*arguments)) for costs in (tested, oracle)]
        np.testing.assert_equal(*answers, err_msg=name)


def _plain(answer):
    answer = answer.to_host() if hasattr(answer, "to_host") else answer
    return getattr(answer, "__dict__", answer)
