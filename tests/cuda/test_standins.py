"""The emulator and the stand-ins catch the faults that they are there to catch."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.cuda.standins import cupy, emulated_gpu
from tests.cuda.standins.hardware import SANITIZE

ROOT = Path(__file__).parents[2]
FAULTY = """
#define KERNEL extern "C" __global__ void
KERNEL race(int* x, int count) { if ((int)threadIdx.x < count) x[0] = threadIdx.x; }
KERNEL part(int* x) { if (threadIdx.x < 5) x[0] = __shfl_sync(0xffffffffu, 1, 0); }
KERNEL overrun(int* x) { x[threadIdx.x] = 1; }
"""


def launch(name, *arguments):
    cupy.RawModule(code=FAULTY, options=()).get_function(name)((1,), (64,), arguments)


def test_a_race_shows_as_a_difference_between_the_orders():
    for backwards, last in (False, 39), (True, 0):
        with emulated_gpu(backwards=backwards):
            launch("race", x := cupy.empty(1, np.int32), np.int32(40))
            assert x.get()[0] == last


def test_a_warp_that_parts_is_an_error():
    with emulated_gpu(), pytest.raises(RuntimeError, match="parted"):
        launch("part", cupy.empty(1, np.int32))


def test_wrong_arguments_are_refused():
    with emulated_gpu():
        x, one = cupy.zeros(8, np.int32), np.int32(1)
        wrong = (x, 1), (x, np.int64(1)), (x,), (x[::2], one), (x.get(), one), (cupy.zeros(8, np.float32), one)
        for arguments in wrong:
            with pytest.raises(TypeError):
                launch("race", *arguments)
        with pytest.raises(TypeError, match="Implicit"):
            np.asarray(x)


def test_memory_is_capped_and_traffic_counted():
    with emulated_gpu(capacity=4096) as gpu:
        x = cupy.empty(512, np.float64)
        with pytest.raises(MemoryError):
            cupy.empty(1, np.float64)
        x.set(x.get())
        assert (gpu.bytes_in, gpu.bytes_out) == (4096, 4096)
        del x
        assert (gpu.memory.used, gpu.memory.free) == (0, 0)  # the pool has it


def test_a_small_array_pins_the_idle_chunk_that_it_splits():
    with emulated_gpu(capacity=4096) as gpu:
        cupy.empty(3072, np.uint8)
        small = cupy.empty(1, np.uint8)
        with pytest.raises(MemoryError):
            cupy.empty(3072, np.uint8)
        del small
        assert cupy.empty(4096, np.uint8).nbytes == gpu.memory.peak


@pytest.fixture(scope="module")
def sanitized():
    """Run Python with the kernels built under AddressSanitizer, which then guards NumPy's arrays as well."""
    with emulated_gpu():
        found = [subprocess.getoutput(f"g++ -print-file-name={name}") for name in ("libasan.so", "libstdc++.so")]
    if not all(map(os.path.isabs, found)):
        pytest.skip("this g++ has no AddressSanitizer")
    env = {**os.environ, SANITIZE: "1", "LD_PRELOAD": ":".join(found), "ASAN_OPTIONS": "detect_leaks=0"}
    return lambda *words: subprocess.run([sys.executable, *words], env=env, cwd=ROOT, capture_output=True, text=True)


def test_the_sanitizer_sees_an_overrun(sanitized):
    code = "from tests.cuda.test_standins import *; launch('overrun', cupy.empty(63, np.int32))"
    assert "heap-buffer-overflow" in sanitized("-c", code).stderr


def test_no_kernel_strays_under_the_sanitizer(sanitized):
    files = "tests/conformance/test_operations.py", "tests/conformance/test_costs.py"
    chosen = "emulated and (sparse or ties or stay_in_order or geodesic or some_blocks)"  # every kernel, in float32
    result = sanitized("-m", "pytest", "-qsx", "--assert=plain", "-p", "no:cacheprovider", "-k", chosen, *files)
    assert result.returncode == 0, result.stdout + result.stderr
