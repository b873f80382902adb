"""The emulated GPU catches the faults that it is there to catch."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.cuda.emulator.build import SANITIZE
from tests.cuda.emulator.instructions import UnknownInstructionError
from tests.cuda.standins import cupy, emulated_gpu

ROOT = Path(__file__).parents[2]
CODE = """
KERNEL race(int* x, int count) { if ((int)threadIdx.x < count) x[0] = threadIdx.x; }
KERNEL part(int* x, int unused) { if (threadIdx.x < 5) x[0] = from_lane(x[1], 0); }
KERNEL overrun(int* x, int unused) { x[threadIdx.x] = 1; }
KERNEL misaligned(int* x, int bytes) { *(int*)((char*)x + bytes) = 1; }
KERNEL unknown(int* x, int k) { x[0] = __dp4a(x[1], k, k); }
KERNEL overrun_shared(int* x, int k) {
  __shared__ int one[64], other[64];
  one[threadIdx.x + k] = k, other[threadIdx.x] = k;
  __syncthreads();
  x[0] = one[x[1]] + other[x[1]];
}
KERNEL two_barriers(int* x, int unused) {
  if (threadIdx.x < 32) x[0] = __syncthreads_count(x[2]); else x[1] = __syncthreads_or(x[2]);
}
BLOCK_KERNEL(256) mirror(unsigned long long* x, bool wait, unsigned factor) {
  __shared__ unsigned long long kept[256];
  kept[threadIdx.x] = x[thread_number()];
  if (wait) __syncthreads();
  x[thread_number()] = factor * kept[blockDim.x - 1 - threadIdx.x] + __syncthreads_count(threadIdx.x % 3 == 0);
}
"""


@cache
def kernels():
    from gpu_pmedian.backends.cuda.runtime import Kernels, program

    return Kernels(program("rapids.cu", np.float32) + CODE)


def test_a_race_shows_as_a_difference_between_the_orders():
    for backwards, last in (False, 39), (True, 0):
        with emulated_gpu(backwards=backwards):
            kernels().on_blocks("race", 1, 64, x := cupy.empty(1, np.int32), 40)
            assert x.get()[0] == last


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("threads", [256, 70])
def test_a_block_shares_memory_across_a_barrier_and_not_without(backwards, threads):
    values = np.arange(3 * threads, dtype=np.uint64).reshape(3, threads)
    wanted = 4_000_000_000 * values[:, ::-1] + len(range(0, threads, 3))
    for wait in True, False:
        with emulated_gpu(backwards=backwards):
            kernels().on_blocks("mirror", 3, threads, x := cupy.asarray(values), wait, 4_000_000_000)
            assert np.array_equal(x.get(), wanted) == wait


@pytest.mark.parametrize(
    ("kernel", "threads", "fault"),
    [
        ("part", 64, "warp parted"),
        ("misaligned", 1, "misaligned"),
        ("overrun_shared", 64, "outside its array in shared memory"),
        ("two_barriers", 64, "different barriers"),
        ("race", 160, "more threads than the kernel allows"),
    ],
)
def test_a_fault_is_named(kernel, threads, fault):
    with emulated_gpu(), pytest.raises(RuntimeError, match=f"In {kernel}, .*{fault}"):
        kernels().on_blocks(kernel, 1, threads, cupy.zeros(4, np.int32), 1)


def test_an_unknown_instruction_is_named():
    with emulated_gpu(), pytest.raises(UnknownInstructionError, match=r"dp4a\.s32\.s32"):
        kernels().on_blocks("unknown", 1, 1, cupy.zeros(4, np.int32), 1)


def test_wrong_arguments_are_refused():
    with emulated_gpu() as gpu:
        x = cupy.zeros(8, np.int32)
        for arguments in (x,), (x[::2], 1), (x.get(), 1), (cupy.zeros(8, np.float32), 1), (x, 2**31):
            with pytest.raises((TypeError, ValueError, OverflowError)):
                kernels().on_threads("race", 1, *arguments)
        kernels().on_threads("race", 0, x, 1)
        assert not gpu.launches


def test_memory_is_capped_and_full_of_rubbish_and_traffic_is_counted():
    with emulated_gpu(capacity=4096) as gpu:
        cupy.zeros(512, np.float64)
        x = cupy.empty(512, np.float64)
        with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
            cupy.empty(1, np.float64)
        x.set(rubbish := x.get())
        assert (rubbish < 0).all() and (gpu.bytes_in, gpu.bytes_out, gpu.copies_in) == (4096, 4096, 1)
        del x
        assert gpu.memory.free == 0  # the pool has it


@pytest.fixture(scope="module")
def sanitized():
    """Run Python with the kernels built under AddressSanitizer, which then guards every device array."""
    with emulated_gpu():
        from cuda.pathfinder import load_nvidia_dynamic_lib

        nvrtc = Path(load_nvidia_dynamic_lib("nvrtc").abs_path)
        found = [subprocess.getoutput(f"g++ -print-file-name={name}") for name in ("libasan.so", "libstdc++.so")]
    if not all(map(os.path.isabs, found)):
        pytest.skip("this g++ has no AddressSanitizer")
    env = {**os.environ, SANITIZE: "1", "LD_PRELOAD": ":".join(found), "ASAN_OPTIONS": "detect_leaks=0"}
    env["LD_LIBRARY_PATH"] = str(nvrtc.parent)  # the sanitizer's dlopen forgets where NVRTC keeps its other half
    return lambda *words: subprocess.run([sys.executable, *words], env=env, cwd=ROOT, capture_output=True, text=True)


def test_the_sanitizer_sees_an_overrun(sanitized):
    launch = "kernels().on_blocks('overrun', 1, 64, cupy.empty(63, np.int32), 0)"
    code = f"from tests.cuda.test_emulator import *\nwith emulated_gpu(): {launch}"
    assert "heap-buffer-overflow" in sanitized("-c", code).stderr


def test_no_kernel_strays_under_the_sanitizer(sanitized):
    """`doctor` runs every kernel, and the other tests add awkward sizes."""
    files = "tests/conformance/test_operations.py", "tests/conformance/test_costs.py", "tests/cuda/test_doctor.py"
    chosen = "every_kernel or emulated and (sparse or ties or stay_in_order or geodesic or some_blocks)"
    result = sanitized("-m", "pytest", "-qsx", "--assert=plain", "-p", "no:cacheprovider", "-k", chosen, *files)
    assert result.returncode == 0, result.stdout + result.stderr
