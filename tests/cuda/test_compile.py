"""Every kernel compiles with NVRTC as CuPy would compile it, and keeps its variables in registers."""

import io
import re
from pathlib import Path

import pytest

import gpu_pmedian

FILES = sorted(path.name for path in (Path(gpu_pmedian.__file__).parent / "backends" / "cuda").glob("*.cu"))


@pytest.fixture
def nvrtc():
    """Compile by CuPy's own route, for a GPU that is only named. Returns the assembler's report."""
    cupy = pytest.importorskip("cupy", reason="compiling the kernels needs the extra nvrtc, cuda12 or cuda13")
    from gpu_pmedian.backends.cuda.runtime import OPTIONS

    def compile_for(arch, code):
        options = (*cupy._core.core.assemble_cupy_compiler_options(OPTIONS), "-ftz=true", "--ptxas-options=-v")
        report = io.StringIO()
        cubin, _ = cupy.cuda.compiler._NVRTCProgram(code, "kernels.cu", method="cubin").compile(
            (*options, f"-arch=sm_{arch}", "--device-as-default-execution-space"), report
        )
        assert cubin.startswith(b"\x7fELF")
        return report.getvalue()

    return compile_for


def memory_used(report):
    """Return each function's bytes of stack, spilled stores and spilled loads."""
    pattern = r"properties for (\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads"
    return {name: sum(map(int, sizes)) for name, *sizes in re.findall(pattern, report)}


@pytest.mark.parametrize("arch", ["75", "80", "90"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("file", FILES)
def test_compiles_without_spills_or_warnings(nvrtc, file, dtype, arch):
    from gpu_pmedian.backends.cuda.runtime import program

    code = program(file, dtype)
    report = nvrtc(arch, code)
    assert set(memory_used(report)) >= set(re.findall(r"^KERNEL (\w+)", code, re.MULTILINE)) != set()
    assert not any(memory_used(report).values())
    assert "warning" not in report.lower()


def test_a_spill_would_be_seen(nvrtc):
    code = """extern "C" __global__ void __launch_bounds__(1024) hoard(volatile double* x) {
      double kept[80];
      #pragma unroll
      for (int k = 0; k < 80; k++) kept[k] = x[k];
      #pragma unroll
      for (int k = 0; k < 80; k++) x[k] = kept[79 - k];
    }"""
    assert memory_used(nvrtc("80", code))["hoard"] > 0
