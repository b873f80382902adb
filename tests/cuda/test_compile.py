"""Every kernel compiles with NVRTC as CuPy would compile it, and keeps its variables in registers."""

import io
import re
from pathlib import Path
from unittest import mock

import pytest

import gpu_pmedian
from tests.cuda.emulator.ptx import parse
from tests.cuda.standins import emulated_gpu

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
    from gpu_pmedian.backends.cuda.declarations import declarations
    from gpu_pmedian.backends.cuda.runtime import program

    code = program(file, dtype)
    report = nvrtc(arch, code)
    assert set(memory_used(report)) >= set(declarations(code)) != set()
    assert not any(memory_used(report).values())
    assert "warning" not in report.lower()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("file", FILES)
def test_arguments_get_the_widths_that_the_compiler_gives_them(file, dtype):
    with emulated_gpu(), mock.patch("tests.cuda.emulator.driver.parse", side_effect=parse) as loaded:
        from gpu_pmedian.backends.cuda.declarations import declarations
        from gpu_pmedian.backends.cuda.runtime import Kernels, program

        code = program(file, dtype)
        Kernels(code + "// never loaded before").compile()
    compiled = parse(loaded.call_args.args[0]).functions
    for name, parameters in declarations(code).items():
        widths = [8 if is_array else kind.itemsize for kind, is_array in parameters]
        assert widths == [parameter.size for parameter in compiled[name].parameters], name


def test_a_spill_would_be_seen(nvrtc):
    code = """extern "C" __global__ void __launch_bounds__(1024) hoard(volatile double* x) {
      double kept[80];
      #pragma unroll
      for (int k = 0; k < 80; k++) kept[k] = x[k];
      #pragma unroll
      for (int k = 0; k < 80; k++) x[k] = kept[79 - k];
    }"""
    assert memory_used(nvrtc("80", code))["hoard"] > 0
