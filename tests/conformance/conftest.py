"""Every test in this folder runs on the CPU backend, on the emulated GPU in both thread orders, and on a real GPU."""

import os
from contextlib import nullcontext

import pytest

from gpu_pmedian.backends.select import choose_device, gpu_obstacle
from tests.cuda.standins import emulated_gpu


@pytest.fixture(params=["cpu", "emulated", "backwards", "gpu"])
def backend(request):
    """The value for `--backend`. A real GPU is used only on request, and its absence is then a failure."""
    if request.param == "gpu" and (obstacle := gpu_obstacle()):
        pytest.fail(f"GPU_PMEDIAN_TEST_GPU is set, but {obstacle}", pytrace=False)
    emulated = request.param in ("emulated", "backwards")
    with emulated_gpu(backwards=request.param == "backwards") if emulated else nullcontext():
        yield "cpu" if request.param == "cpu" else "cuda"


@pytest.fixture
def device(backend):
    return choose_device(backend, "sweep", threads=2)


@pytest.fixture
def routines(device):
    """On a GPU these run there however small the problem is, and with so little memory that batches are divided."""
    if device.name == "cpu":
        return device.routines()
    from gpu_pmedian.backends.cuda.routines import CudaRoutines

    return CudaRoutines(1 << 19, 2, always=True)


@pytest.fixture(params=["sweep", "cugraph"])
def paths(request):
    return request.param


def pytest_collection_modifyitems(config, items):
    """Leave out what cannot run: cuGraph on the CPU, and either the real GPU or the emulated one."""

    def wanted(item):
        given = item.callspec.params if hasattr(item, "callspec") else {}
        if "conformance" not in item.path.parts:
            return True
        if given.get("backend") in ("gpu", "emulated", "backwards"):
            return bool(os.environ.get("GPU_PMEDIAN_TEST_GPU")) == (given["backend"] == "gpu")
        return (given.get("backend"), given.get("paths")) != ("cpu", "cugraph")

    items[:] = filter(wanted, items)
