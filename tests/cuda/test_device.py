"""What only a GPU has: its own memory, a bus, two engines, and ways to be missing."""

import gc
import logging
import os
import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from gpu_pmedian.backends import select
from gpu_pmedian.backends.cpu.device import CpuDevice
from gpu_pmedian.backends.protocol import Swaps
from gpu_pmedian.backends.select import choose_device
from gpu_pmedian.base.arrays import block_count
from gpu_pmedian.base.errors import InputError, RunError
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.costs.straight import StraightSource
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.storage.plan import make_plan
from tests.conformance.dense import dense
from tests.costs.oracles import shortest_paths, street_grid
from tests.cuda.faults import around_launches
from tests.cuda.standins import cupy, emulated_gpu, rmm_allocator
from tests.same_costs import assert_same_answers, random_case

OLD_DRIVER, ECC_UNCORRECTABLE = 35, 214
STREETS = (*street_grid(9, one_way=0.4, lengths=(1, 50)), np.arange(81), np.arange(0, 81, 2))


@pytest.fixture(autouse=True)
def notes(caplog):
    caplog.set_level(logging.INFO, "gpu_pmedian")
    return caplog


def whole(device, source, limit=None):
    return device.compute(source, 0, block_count(source.shape[0]), limit)


def assert_right_roads(device):
    np.testing.assert_array_equal(dense(whole(device, NetworkSource(*STREETS)))[:81], shortest_paths(*STREETS))


@pytest.mark.parametrize("kind", range(6))
def test_every_answer_has_the_bits_of_the_cpu(kind):
    """Half of the cases have so little scratch memory that swaps and solutions go one at a time."""
    rng = np.random.default_rng(kind)
    source, weight, limit = random_case(rng, kind)
    with emulated_gpu(backwards=kind in (1, 2, 5)):
        device = choose_device("cuda")
        device.space.scratch = 1 if kind % 2 else device.space.scratch
        for _ in range(2):
            assert_same_answers(whole(device, source, limit), whole(CpuDevice(), source, limit), weight, rng)


def test_few_warps_take_many_turns():
    rng = np.random.default_rng(0)
    source, weight, _ = random_case(rng, 0)
    with emulated_gpu():
        device = choose_device("cuda")
        with mock.patch("gpu_pmedian.backends.cuda.tiles.WARPS", 2 * block_count(source.shape[0])):
            for _ in range(3):
                assert_same_answers(whole(device, source), whole(CpuDevice(), source), weight, rng)


def test_the_weights_and_the_nearest_sites_stay_on_the_device_until_they_change():
    cost, weight = np.random.default_rng(0).random((4096, 20), np.float32), np.ones(4096)
    with emulated_gpu() as gpu:
        tiles, on_cpu = (whole(choose_device(name), MatrixSource(cost)) for name in ("cuda", "cpu"))
        near = tiles.nearest(np.arange(5), weight)
        before = gpu.bytes_in
        tiles.best_swaps(weight, near, 5)
        assert gpu.bytes_in - before < 1000
        weight[::2], near.second[:9] = 3, 0.99
        np.testing.assert_array_equal(tiles.best_swaps(weight, near, 5), on_cpu.best_swaps(weight, near, 5))


@pytest.mark.parametrize(("free", "stays"), [(24 << 30, True), (4 << 30, False)])
def test_the_cards_own_memory_decides_whether_all_costs_stay(free, stays):
    rng = np.random.default_rng(0)
    source = StraightSource(rng.random((32_000, 2)), rng.random((100_000, 2)))  # 13.6 GB, more than the host keeps
    assert (make_plan(source, SimpleNamespace(free_bytes=lambda: free), 1, None).kept is None) == stays


def test_a_swap_round_moves_vectors_only():
    def moved(rows, count):
        cost = np.random.default_rng(0).random((rows, count), np.float32)
        with emulated_gpu() as gpu:
            tiles, weight = whole(choose_device("cuda"), MatrixSource(cost)), np.ones(rows)
            before = gpu.bytes_moved
            near = tiles.nearest(np.arange(5), weight)
            tiles.best_swaps(weight, near, 5)
            tiles.swap_changes(weight, [Swaps(near, np.arange(5, 9), np.arange(4))])
            return gpu.bytes_moved - before

    small, tall, wide, large = moved(64, 50), moved(512, 50), moved(64, 400), moved(512, 400)
    assert large - wide == tall - small  # a sum of the two sizes, with no term in their product
    assert large < 100 * (512 + 400)


def test_only_a_matrix_crosses_the_bus_and_through_pinned_memory():
    cost = np.random.default_rng(0).random((160, 300), np.float32)
    with emulated_gpu() as gpu:
        device = choose_device("cuda", threads=2)
        with mock.patch("gpu_pmedian.backends.cuda.engines.PINNED_BYTES", 2 * 300 * 128):
            tiles = whole(device, MatrixSource(cost))
        before = gpu.bytes_moved
        device.stack([tiles, tiles.restrict(np.arange(300), np.ones(160))])
        assert gpu.pinned_bytes_in == cost.nbytes
        assert gpu.bytes_moved - before < cost.nbytes / 50
        np.testing.assert_array_equal(dense(tiles), cost)


def test_an_upload_has_read_its_source_when_it_returns():
    with emulated_gpu():
        from gpu_pmedian.backends.cuda.runtime import download, upload

        source = np.ones(5)
        uploaded, queued = upload(source), cupy.empty(5)
        queued.set(source)
        source[:] = 2
        assert download(uploaded).tolist() == [1] * 5
        assert download(queued).tolist() == [2] * 5  # CuPy's own copy reads the source later


@pytest.mark.parametrize(("paths", "scratch"), [("sweep", 1), ("sweep", 25_000), ("cugraph", 1), ("cugraph", 150_000)])
def test_engines_work_in_smaller_batches(paths, scratch):
    with emulated_gpu(capacity=1 << 22) as gpu:
        device = choose_device("cuda", paths)
        device.engines = type(device.engines)(paths, 1, scratch)
        assert_right_roads(device)
        assert gpu.launches["sssp"] > 3 if paths == "cugraph" else gpu.launches["start_sweep"] > 1


@pytest.mark.parametrize("paths", ["sweep", "cugraph"])
def test_tiles_may_take_all_the_free_bytes(paths):
    with emulated_gpu(capacity=1 << 20) as gpu:
        device = choose_device("cuda", paths)
        ballast = cupy.empty(device.free_bytes() - 3 * 41 * 136, np.uint8)
        tiles, weight = whole(device, NetworkSource(*STREETS)), np.ones(96)
        tiles.best_swaps(weight, tiles.nearest(np.arange(40), 1e4 * weight), 40)
        assert device.free_bytes() == 0
        del ballast, tiles
        assert device.free_bytes() > 0.8 * gpu.memory.capacity


def test_a_limit_on_the_pool_is_kept():
    with emulated_gpu():
        cupy.get_default_memory_pool().set_limit(limit := 1 << 20)
        assert 0.8 * limit < choose_device("cuda").free_bytes() < limit


@pytest.mark.parametrize("allocator", ["pool", "rmm"])
def test_running_out_of_memory_is_explained(allocator):
    with emulated_gpu(capacity=50_000), pytest.raises(RunError, match=r"GPU ran out of memory.*--backend cpu"):
        if allocator == "rmm":
            cupy.cuda.set_allocator(rmm_allocator)
        whole(choose_device("cuda"), MatrixSource(np.ones((64, 500))))


def test_cugraph_running_out_of_memory_is_explained():
    with emulated_gpu(capacity=15_000), pytest.raises(RunError, match=r"cuGraph ran out of GPU memory.*--paths sweep"):
        whole(choose_device("cuda", "cugraph"), NetworkSource(*STREETS))


def test_a_fault_of_the_gpu_is_explained():
    with emulated_gpu():
        tiles = whole(choose_device("cuda"), MatrixSource(np.ones((32, 5))))
        fault = around_launches(mock.Mock(side_effect=cupy.cuda.runtime.CUDARuntimeError(ECC_UNCORRECTABLE)))
        with fault, pytest.raises(RunError, match=r"ECCUncorrectable.*doctor"):
            tiles.tile_counts(np.ones(32))


def test_indices_and_lengths_are_checked_before_a_kernel_sees_them():
    with emulated_gpu():
        tiles = whole(choose_device("cuda"), MatrixSource(np.ones((32, 5))))
        with pytest.raises(IndexError):
            tiles.nearest(np.array([5]), np.ones(32))
        with pytest.raises(ValueError, match="31 entries"):
            tiles.tile_counts(np.ones(31))


def test_cugraph_gets_the_cheapest_of_parallel_arcs():
    from gpu_pmedian.network.reduction import ReducedGraph

    graph = ReducedGraph(2, np.zeros(3, int), np.ones(3, int), np.array([5.0, 2, 7]), np.array([0]), np.array([1]))
    with emulated_gpu():
        from gpu_pmedian.backends.cuda.rapids import CugraphEngine, Forecast

        allocator = cupy.cuda.get_allocator()
        CugraphEngine(graph, np.float32, 1 << 20, Forecast()).fill(0, 1, cost := cupy.empty((1, 32), np.float32))
        assert cost.get()[0, 0] == 2
        assert cupy.cuda.get_allocator() is allocator  # as before cuDF was imported


def test_cugraphs_graph_serves_other_candidates_but_no_other_origins_or_arcs():
    def graphs_after(source, wanted):
        np.testing.assert_array_equal(dense(whole(choose_device("cuda", "cugraph"), source))[:81], wanted)
        return gpu.graphs

    roads, costs, backwards = NetworkSource(*STREETS), shortest_paths(*STREETS), np.arange(81)[::-1]
    slower = NetworkSource(*STREETS[:3], 2 * STREETS[3], *STREETS[4:])
    with emulated_gpu() as gpu:
        assert graphs_after(roads, costs) == 1
        assert graphs_after(roads.select(candidates=np.array([7, 3])), costs[:, [7, 3]]) == 1
        assert graphs_after(roads.select(rows=backwards), costs[::-1]) == 2
        assert graphs_after(slower.select(rows=backwards), 2 * costs[::-1]) == 3


def test_cugraphs_graph_leaves_the_gpu_with_its_network():
    with emulated_gpu() as gpu:
        whole(choose_device("cuda", "cugraph"), roads := NetworkSource(*STREETS))
        cupy.get_default_memory_pool().free_all_blocks()
        assert gpu.memory.taken > 0
        del roads
        gc.collect()
        cupy.get_default_memory_pool().free_all_blocks()
        assert gpu.memory.taken == 0


def test_auto_takes_the_sweep_without_a_trial():
    with emulated_gpu() as gpu:
        assert_right_roads(choose_device("cuda"))
        assert (gpu.launches["gather_targets"], gpu.launches["sssp"]) == (1, 0) and "cudf" not in sys.modules


@pytest.mark.parametrize(("seconds", "estimate"), [(1, None), (100, "5 min (3 searches of 100 s)"), (6000, "5 hours")])
def test_cugraph_warns_once_before_a_long_run(seconds, estimate, notes):
    def clock():
        """The first search is the slowest by far."""
        return gpu.launches["sssp"] * seconds + 1000 * (gpu.launches["sssp"] > 0)

    with emulated_gpu() as gpu, mock.patch("gpu_pmedian.backends.cuda.rapids.time", mock.Mock(perf_counter=clock)):
        device = choose_device("cuda", "cugraph")
        assert_right_roads(device)
        assert_right_roads(device)
    assert [estimate in message for message in notes.messages] == [True] * bool(estimate)


def test_cugraph_by_name_needs_rapids():
    with emulated_gpu(missing=["cudf"]), pytest.raises(InputError, match=r"cudf is not installed.*--paths sweep"):
        choose_device("auto", "cugraph")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda: mock.patch.object(select, "find_spec", return_value=None), "CuPy is not installed"),
        (lambda: mock.patch.object(select, "driver_version", return_value=None), "no NVIDIA driver"),
        (lambda: mock.patch.dict(sys.modules, {"gpu_pmedian.backends.cuda.probe": None}), "CuPy does not load"),
        (lambda: mock.patch.object(cupy.cuda.runtime, "getDeviceCount", return_value=0), "finds no GPU"),
        (
            lambda: mock.patch.object(
                cupy.cuda.runtime, "getDeviceCount", side_effect=cupy.cuda.runtime.CUDARuntimeError(OLD_DRIVER)
            ),
            "driver version is insufficient",
        ),
        (lambda: around_launches(mock.Mock(side_effect=OSError("no nvrtc\nmore"))), "no nvrtc"),
        (lambda: around_launches(mock.Mock()), "got a test sum wrong"),
    ],
)
def test_without_a_usable_gpu_auto_says_why_and_cuda_refuses(fault, reason, notes):
    with emulated_gpu(), fault():
        assert choose_device("auto").name == "cpu"
        assert len(notes.text.splitlines()) == 1 and reason in notes.text
        for options in ("cuda", "auto"), ("auto", "cugraph"):
            with pytest.raises(InputError, match=f"needs a usable GPU, but .*{reason}"):
                choose_device(*options)


def test_any_failure_to_import_cupy_leaves_the_cpu(tmp_path):
    (tmp_path / "cupy.py").write_text("raise RuntimeError('two builds are mixed')")
    code = "from gpu_pmedian.diagnosis.doctor import *; select.driver_version = lambda: 13000; diagnose(print)"
    env = {**os.environ, "PYTHONPATH": str(tmp_path)}
    assert "does not load (two builds are mixed)" in subprocess.check_output(
        [sys.executable, "-c", code], env=env, text=True
    )


@pytest.mark.parametrize("writable", [True, False])
def test_the_real_cupy_loads_wherever_its_cache_is(tmp_path, writable):
    pytest.importorskip("cupy", reason="this needs the extra nvrtc, cuda12 or cuda13")
    (tmp_path / "home").mkdir() if writable else (tmp_path / "home").touch()  # a file stops even root
    code = (
        "import os; from gpu_pmedian.backends import select; select.driver_version = lambda: 13000;"
        "select.gpu_obstacle(); import cupy; print(os.environ['CUPY_CACHE_IN_MEMORY'])"
    )
    env = {**os.environ, "CUPY_CACHE_DIR": str(tmp_path / "home" / "cupy"), "CUPY_CACHE_IN_MEMORY": "0"}
    assert int(subprocess.check_output([sys.executable, "-c", code], env=env)) == (not writable)


def test_with_a_gpu_auto_takes_it_and_cpu_leaves_it_alone():
    with emulated_gpu() as gpu:
        assert choose_device("cpu").name == "cpu"
        assert not gpu.launches
        assert choose_device("auto").name == "cuda"


@pytest.mark.parametrize("options", [("cpu", "cugraph"), ("gpu", "auto"), ("auto", "dijkstra")])
def test_options_that_make_no_sense(options):
    with pytest.raises(InputError, match=r"--paths|--backend"):
        Resources(backend=options[0], paths=options[1])


def test_a_machine_without_a_driver_never_imports_cupy():
    code = (
        "import sys; from gpu_pmedian.backends import select; select.driver_version = lambda: None;"
        "sys.exit(select.gpu_obstacle() is None or 'cupy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
