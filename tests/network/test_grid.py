from collections import defaultdict

import numpy as np
import pytest

from gpu_pmedian.network.grid import grid_candidates


def by_the_rule(xy, ends, rank, size, level):
    ranks, cells = defaultdict(list), defaultdict(list)
    for pair, segment_rank in zip(ends.tolist(), rank.tolist(), strict=True):
        for node in pair:
            ranks[node].append(segment_rank)
    for node, own in ranks.items():
        if min(own) <= level:
            cell = xy[node] // size
            offset = ((xy[node] - (cell + 0.5) * size) ** 2).sum()
            cells[tuple(cell)].append((-len(own), min(own), offset, *xy[node], node))
    return {min(members)[-1] for members in cells.values()}


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_candidates_follow_the_rule_as_written(seed, nested):
    rng = np.random.default_rng(seed)
    xy = rng.integers(-10, 10, (300, 2)) * 100.0
    ends, rank = rng.integers(0, 300, (260, 2)), rng.choice([1, 2, 4], 260).astype(np.int8)
    expected = set()
    for level, found in enumerate(grid_candidates(xy, ends, rank, 400, 5, nested=nested)):
        expected = by_the_rule(xy, ends, rank, 400, level) | (expected if nested else set())
        assert found.tolist() == sorted(expected)
