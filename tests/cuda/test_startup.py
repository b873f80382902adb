"""CUDA starts beside the reading of the files, and only where it will be used."""

import subprocess
import sys
import threading
from unittest import mock

import pytest

import gpu_pmedian as gp
from gpu_pmedian.assemble import load
from gpu_pmedian.backends import select, startup
from gpu_pmedian.options.resources import Resources
from gpu_pmedian_cli.main import run
from tests.cuda.faults import around_launches
from tests.cuda.standins import emulated_gpu

NETWORK = "4 3 2\n1 2 5\n2 3 1\n3 4 7\n"


@pytest.mark.parametrize("command", [["solve"], ["matrix", "--out", "costs.npy"]], ids=["solve", "matrix"])
def test_a_command_reads_while_cuda_starts(command, tmp_path, monkeypatch):
    """Each side waits for the other, which neither could do if one came after the other."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "network.txt").write_text(NETWORK)
    meeting, met, read = threading.Barrier(2, timeout=60), [], load.load

    def launching(name, launch, _):
        if not met:
            met.append(meeting.wait())
        launch()

    def reading(*given):
        met.append(meeting.wait())
        return read(*given)

    with emulated_gpu(), around_launches(launching), mock.patch.object(load, "load", reading):
        assert run([*command, "--orlib", "network.txt", "--backend", "cuda", "--quiet"]) == 0
    assert sorted(met) == [0, 1]


@pytest.mark.parametrize(
    ("options", "roads", "cugraph"),
    [({}, True, True), ({}, False, False), ({"paths": "sweep"}, True, False), ({"memory": "8GB"}, True, False)],
)
def test_every_file_is_compiled_and_cugraph_loaded_if_it_will_check(options, roads, cugraph):
    with emulated_gpu():
        from gpu_pmedian.backends.cuda import runtime

        with mock.patch.object(runtime.Kernels, "compile", autospec=True, side_effect=runtime.Kernels.compile) as made:
            startup.start_cuda(Resources(**options), roads=roads)
            startup.wait()
        assert len({call.args[0] for call in made.call_args_list}) == len(runtime.kernel_files()) >= 4
        assert ("pylibcugraph" in sys.modules, "cudf" in sys.modules) == (cugraph, False)


@pytest.mark.parametrize("options", [{"backend": "cpu"}, {"workers": 2}, {"scheduler": "unused"}])
def test_a_run_that_leaves_the_gpu_alone_starts_nothing(options):
    with emulated_gpu(), mock.patch.object(startup.threading, "Thread", side_effect=AssertionError):
        startup.start_cuda(Resources(**options), roads=True)


def test_a_machine_without_a_gpu_starts_nothing():
    with mock.patch.object(select, "driver_version", return_value=None):
        with mock.patch.object(startup.threading, "Thread", side_effect=AssertionError):
            startup.start_cuda(Resources(), roads=True)
            startup.load_cupy()
        assert select.absence() is not None


def test_reading_roads_in_python_loads_cupy_but_does_not_open_the_gpu():
    with emulated_gpu() as gpu, mock.patch.object(select, "cupy_obstacle", wraps=select.cupy_obstacle) as loading:
        with pytest.raises(gp.InputError):
            gp.Problem.from_roads("missing.gpkg", "missing.csv")
        startup.wait()
        assert loading.called and not gpu.launches and gpu.memory.peak == 0


def test_a_failure_in_the_background_is_silent(capfd):
    with emulated_gpu(missing=["pylibcugraph"]), mock.patch.object(threading, "excepthook") as uncaught:
        startup.start_cuda(Resources(), roads=True)
        startup.wait()
    assert not uncaught.called and capfd.readouterr() == ("", "")


def test_the_background_imports_no_package_that_the_readers_do():
    pytest.importorskip("cupy", reason="this needs the extra nvrtc, cuda12 or cuda13")
    code = (
        "import sys; from gpu_pmedian.backends import select, startup; select.driver_version = lambda: 13000;"
        "before = set(sys.modules); startup.load_cupy(); startup.wait();"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "cupy" in loaded and not loaded & {"scipy", "pandas", "pyarrow"}
