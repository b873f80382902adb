import re
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest

import gpu_pmedian
from gpu_pmedian.backends import select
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
    assert "Emulated GPU, sm_80" in text and "agrees with the CPU in all 24 checks" in text


def test_without_rapids_it_tests_the_rest(capsys):
    with small_gpu(missing=["cudf"]):
        assert run(["doctor"]) == 0
    text = capsys.readouterr().out
    assert "skipped: cudf is not installed" in text and ".[cuda13]" in text and "all 23 checks" in text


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
