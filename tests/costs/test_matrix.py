import pickle

import numpy as np
import pytest

from gpu_pmedian.costs import matrix
from gpu_pmedian.costs.matrix import MatrixSource
from tests.costs.oracles import read_back


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(matrix, "PIECE", 96)


@pytest.fixture
def costs():
    return np.random.default_rng(0).integers(0, 100, (70, 23))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["u1", "i4", "u8", "f2", "f4", ">f8"])
def test_any_type_and_layout_gives_the_same_tiles(costs, dtype, order):
    source = MatrixSource(costs.astype(dtype, order=order))
    assert (source.dtype, source.integral, source.cost_bound) == (np.float32, True, 99)
    np.testing.assert_array_equal(read_back(source), costs)


@pytest.mark.parametrize(
    ("value", "dtype", "integral"),
    [(0.5, "f4", False), (0.1, "f8", False), (2**24, "f4", True), (2**24 + 1, "f8", True), (1e300, "f8", True)],
)
def test_float32_is_used_only_if_it_changes_no_cost(costs, value, dtype, integral):
    costs = costs.astype(type(value))
    costs[-1, -1] = value
    source = MatrixSource(costs)
    assert (source.dtype, source.integral) == (np.dtype(dtype), integral)
    np.testing.assert_array_equal(read_back(source), costs)


def test_nan_and_infinity_are_unreachable_and_the_input_is_left_alone(costs):
    given = np.select([costs < 20, costs > 80], [np.nan, np.inf], costs).astype(np.float32)
    before, source = given.copy(), MatrixSource(given)
    assert (source.integral, source.cost_bound) == (True, 80)
    np.testing.assert_array_equal(read_back(source), np.where(np.isfinite(given), given, np.inf))
    assert sorted(source.order()) == list(range(70))
    np.testing.assert_array_equal(given, before)


def test_selections_compose(costs):
    rows, candidates = np.arange(69, 9, -1), np.array([22, 3, 3, 8])
    source = MatrixSource(costs).select(rows, candidates).select(np.arange(5, 60), np.array([3, 0]))
    np.testing.assert_array_equal(read_back(source, first_block=1), costs[rows[37:]][:, [8, 22]])


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize("order", "CF")
def test_a_mapped_file_goes_to_a_worker_as_values_or_by_name(costs, tmp_path, monkeypatch, order, by_name):
    monkeypatch.setattr(matrix, "SENT_BYTES", 0 if by_name else 1 << 20)
    np.save(tmp_path / "costs.npy", costs.copy(order))
    source = MatrixSource(np.load(tmp_path / "costs.npy", mmap_mode="r")).select(np.arange(3, 60), np.arange(1, 20))
    sent = pickle.dumps(source)
    assert (b"costs.npy" in sent) == (by_name and order == "C")
    np.testing.assert_array_equal(read_back(pickle.loads(sent)), costs[3:60, 1:20])


def test_order_finds_rows_that_are_alike():
    rng = np.random.default_rng(1)
    town = rng.permutation(np.arange(8).repeat(32))
    homes, sites = 100 * town + rng.random(256), rng.uniform(0, 700, 50)
    order = MatrixSource(np.abs(homes[:, None] - sites)).order()
    assert sorted(order) == list(range(256))
    assert not np.ptp(town[order].reshape(8, 32), axis=1).any()
