"""The cliques that stand for a spacing forbid no plan, and together forbid every two sites that are too near."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gpu_pmedian.methods.rules.apart import Apart
from gpu_pmedian.methods.rules.leaders import most_allowed
from gpu_pmedian.methods.rules.rules import Rules


def drawn(seed, size=150):
    """Return a rule on a grid, where many candidates coincide or are just far enough apart, and its clashes."""
    rng = np.random.default_rng(seed)
    point, exempt = rng.integers(0, 14, (size, 3)) * [1, 1, seed % 2], rng.random(size) < 0.15
    clashes = (cdist(point, point) < 5) & ~np.outer(exempt, exempt) & ~np.eye(size, dtype=bool)
    return rng, Apart.of(point / (5 - 1e-9), exempt), clashes


@pytest.mark.parametrize("seed", range(6))
def test_every_set_is_a_clique_and_the_covering_ones_have_every_clash(seed):
    rng, apart, clashes = drawn(seed)
    share = rng.random(len(clashes)) * (rng.random(len(clashes)) < 0.4)
    violated, covering, covered = apart.violated_cliques(share), apart.covering_cliques(10**6), np.zeros_like(clashes)
    for clique in (*violated, *covering, *apart.cells()):
        assert clashes[np.ix_(clique, clique)].sum() == len(clique) * (len(clique) - 1)
    for clique in covering:
        covered[np.ix_(clique, clique)] = True
    assert covered[clashes].all() and violated and all(share[clique].sum() > 1 for clique in violated)
    assert apart.covering_cliques(clashes.sum() // 2 - 1) is None


@pytest.mark.parametrize("seed", range(4))
def test_no_packing_has_more_sites_than_are_allowed(seed):
    rng, apart, clashes = drawn(seed)
    for _ in range(20):
        order = rng.permutation(len(clashes))
        sites = order[apart.among(order).first_come()]
        assert not clashes[np.ix_(sites, sites)].any() and len(sites) <= most_allowed(Rules(len(clashes), apart=apart))
