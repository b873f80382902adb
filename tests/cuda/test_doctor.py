import re
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest

import gpu_pmedian
from gpu_pmedian.backends import select
from gpu_pmedian.base.errors import RunError
from gpu_pmedian.base.model import Progress
from gpu_pmedian.diagnosis import benchmark, jobs
from gpu_pmedian_cli.main import run
from tests.cuda.faults import around_launches
from tests.cuda.standins import cupy, emulated_gpu

LAUNCH_FAILURE = 719


@contextmanager
def small_gpu(**machine):
    sizes = {"ROWS": 67, "CANDIDATES": 41, "SITES": 5, "GRID_SIDE": 6}
    with emulated_gpu(**machine) as gpu, mock.patch.multiple("gpu_pmedian.backends.cuda.selftest", **sizes):
        yield gpu


@pytest.mark.parametrize(
    ("driver", "advice"),
    [(None, "install driver 535"), (11080, "install driver 535"), (12040, ".[cuda12]"), (13010, ".[cuda13]")],
)
def test_without_a_gpu_it_says_what_to_install(driver, advice, capsys):
    with mock.patch.multiple(select, driver_version=lambda: driver, find_spec=lambda _: None):
        assert run(["doctor"]) == 0
    text = capsys.readouterr().out
    assert re.search(r"numba \d", text) and "not usable: CuPy is not installed" in text and advice in text


def test_with_a_gpu_it_runs_every_kernel_and_both_engines(capsys):
    with small_gpu() as gpu:
        assert run(["doctor"]) == 0
    code = "".join(path.read_text() for path in Path(gpu_pmedian.__file__).parent.rglob("*.cu"))
    assert set(gpu.launches) == {"sssp", *re.findall(r"^(?:KERNEL|BLOCK_KERNEL\(.*?\))\s+(\w+)", code, re.MULTILINE)}
    text = capsys.readouterr().out
    assert "Emulated GPU, sm_80" in text and f"agrees with the CPU in all {text.count('  ok: ')} checks" in text
    assert re.search(r"roads, cugraph.*ok: .*\nnearest site, cugraph.*ok: ", text)


def test_without_rapids_it_tests_the_rest(capsys):
    with small_gpu(missing=["cudf"]):
        assert run(["doctor"]) == 0
    text = capsys.readouterr().out
    assert "skipped: cudf is not installed" in text and ".[cuda13]" in text and text.count("  ok: ") >= 23


def test_a_wrong_kernel_and_a_crashing_one_are_named(capsys):
    def faulty(name, launch, _):
        if name == "fill_geodesic":
            raise cupy.cuda.runtime.CUDARuntimeError(LAUNCH_FAILURE)
        if name != "coverage":
            launch()

    with small_gpu(), around_launches(faulty):
        assert run(["doctor"]) == 1
    failed = [line[:27].strip() for line in capsys.readouterr().out.splitlines() if "FAILED:" in line]
    assert failed == ["straight lines, ellipsoid", "coverage, float32", "coverage, float64"]


@contextmanager
def small_jobs():
    """The real jobs' files, shrunk. The island is not, so the city stands in for it."""

    def few(folder):
        island, *others = jobs.jobs(folder)
        return [replace(others[0], p=3, by_cugraph=island.by_cugraph), *(replace(job, p=3) for job in others[2:])]

    sizes = {"CROSSINGS": 12, "HOMES": 60, "SCATTERED": 40, "MATRIX_SIDE": 30, "write_example": lambda _: None}
    with mock.patch.multiple(jobs, **sizes), mock.patch.object(benchmark, "jobs", few):
        yield


def table(text):
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"(?m)^\|.*", text))
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_the_benchmark_has_a_row_for_each_job_and_usable_backend(capsys):
    with small_jobs(), mock.patch.object(select, "driver_version", return_value=None):
        assert run(["doctor", "--benchmark"]) == 0
    assert [row["Backend"] for row in table(capsys.readouterr().out)] == ["cpu"] * 4
    with small_jobs(), small_gpu():
        assert run(["doctor", "--benchmark"]) == 0
    rows = table(capsys.readouterr().out)
    assert [row["Backend"] for row in rows] == ["cpu", "cuda", "cuda cugraph", *["cpu", "cuda"] * 3]
    for row in rows:
        stages = [float(row[name]) for name in ("Read", "Network", "Costs", "Search", "Bound", "Closing")]
        assert row["Result"] == "optimal" and sum(stages) == pytest.approx(float(row["Total"]), abs=0.04)


def test_the_benchmark_books_time_to_the_stage_that_is_running():
    with mock.patch.object(benchmark, "time", mock.Mock(perf_counter=iter([0, 1, 3, 7, 15, 31, 63]).__next__)):
        clock = benchmark._StageClock()
        for stage in "search", "bound", "branching", "bound", "SCIP", "done":
            clock.note(Progress(stage))
    assert clock.seconds == {"Read": 1, "Search": 2, "Bound": 4 + 16, "Closing": 8 + 32}


def test_the_benchmark_fails_if_a_backend_bounds_above_what_another_found():
    timing = benchmark._timing

    def overclaiming(job, resources):
        real = timing(job, resources)
        factor = 1.001 if resources.backend == "cuda" else 1
        return replace(real, outcome=replace(real.outcome, lower_bound=factor * real.outcome.lower_bound))

    faulty = mock.patch.object(benchmark, "_timing", overclaiming)
    with small_jobs(), emulated_gpu(), faulty, pytest.raises(RunError, match="cuda has a bound of"):
        benchmark.benchmark(lambda line: None)
