"""No rule that skips a pair loses a cost below the reach."""

import numpy as np
import pytest

from gpu_pmedian.base.arrays import LANES, block_count
from gpu_pmedian.costs.near import near_counts, near_pairs
from tests.costs.oracles import read_back
from tests.near_cases import KINDS, awkward_reach, near_case


def by_block(costs):
    padded = np.pad(costs, ((0, -len(costs) % LANES), (0, 0)), constant_values=np.inf)
    return padded.reshape(-1, LANES, costs.shape[1]).astype(np.float64)


def listed(source, blocks, reach, candidates, most=10**9):
    found = np.zeros((block_count(source.shape[0]), source.shape[1]), bool)
    parts = list(near_pairs(source, blocks, reach[blocks], candidates, most=most, threads=2))
    assert np.array_equal(np.concatenate([pairs.blocks for pairs in parts]), blocks)
    for pairs in parts:
        assert len(pairs.candidate) <= most or len(pairs.blocks) == 1
        found[np.repeat(pairs.blocks, np.diff(pairs.start)), pairs.candidate] = True
    return found


@pytest.mark.parametrize("kind", KINDS)
def test_every_pair_within_reach_is_listed_and_far_ones_are_not(kind):
    skipped = 0
    for seed in range(12):
        rng, (source, oracle) = np.random.default_rng(seed), near_case(kind, seed, rows=333)
        own = read_back(source)
        np.testing.assert_allclose(own, oracle, rtol=1e-5, atol=1e-6)
        low = by_block(own).min(axis=1)
        reach, blocks = awkward_reach(own, len(low), rng), np.flatnonzero(rng.random(len(low)) < 0.8)
        candidates = np.flatnonzero(rng.random(90) < 0.8)
        found = listed(source, blocks, reach, candidates, most=150)[np.ix_(blocks, candidates)]
        within = (low < reach[:, None])[np.ix_(blocks, candidates)]
        assert (found == within).all() if source.sharp else (found >= within).all()
        skipped += (~found).sum()
    assert skipped > 300


@pytest.mark.parametrize("kind", ["streets", "plane"])
def test_ruling_out_for_many_blocks_at_once_loses_nothing(kind):
    """The rows repeat, so that there are many runs at little cost."""
    rng, (source, _) = np.random.default_rng(0), near_case(kind, 1, rows=1280, count=1100)
    own, repeats = read_back(source), np.arange(1100) * 40 // 1100
    source = source.select((repeats[:, None] * LANES + np.arange(LANES)).ravel())
    low, blocks = by_block(own).min(axis=1)[repeats], np.arange(1100)
    reach = rng.uniform(0, np.quantile(own, 0.05), 1100) * (1 + 5 * (rng.random(1100) < 0.01))
    found = listed(source, blocks, reach, np.arange(1100))
    assert (found >= (low < reach[:, None])).all() and found.mean() < 0.5
    masks = source.near(blocks, reach, np.arange(1100), 1024)
    assert ((masks >> (blocks // 1024)[:, None] & 1) >= (low < reach[:, None])).all()
    np.testing.assert_array_equal(near_counts(source, blocks, reach, 2), found.sum(axis=0))


@pytest.mark.parametrize("kind", KINDS)
def test_the_two_nearest_lie_within_the_nearest_reach(kind):
    for seed in range(12):
        rng, (source, _) = np.random.default_rng(seed), near_case(kind, seed)
        sites = rng.permutation(90)[: rng.choice([1, 2, 3, 20, 90])]
        two = np.sort(by_block(read_back(source))[:, :, sites], axis=2)[:, :, :2]
        needed = np.where(np.isfinite(two), two, 0).max(axis=(1, 2))[::-2]
        reach = source.nearest_reach(np.arange(5)[::-2], sites)
        assert (needed < reach).all()
        if kind in ("streets", "tangle", "plane", "earth"):
            np.testing.assert_allclose(reach, needed, rtol=0.01, atol=1e-30)
