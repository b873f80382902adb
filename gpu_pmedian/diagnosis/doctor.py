"""What is installed, what is missing, and whether the GPU agrees with the CPU: plain text for a bug report."""

from __future__ import annotations

import platform
import re
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from gpu_pmedian.backends import select
from gpu_pmedian.base.errors import RunError
from gpu_pmedian.base.memory import budget, thread_count
from gpu_pmedian.base.sizes import format_size
from gpu_pmedian.base.version import __version__

_CPU_PACKAGES = r"numpy|numba|llvmlite|scipy|pandas|pyarrow|pyscipopt|pyogrio|pyproj|shapely|osmium"
_GPU_PACKAGES = r"cupy(-cuda\w+)?|(cudf|pylibcugraph|rmm)(-cu\d+)?|nvidia-cuda-nvrtc(-cu\d+)?"
_OPTIONAL_PACKAGES = r"rasterio|distributed|dask-cuda"


def diagnose(write: Callable[[str], None]) -> None:
    """Write the report line by line. Raises `RunError` if the GPU fails a check; having none is no failure."""
    threads, driver, obstacle = thread_count(None), select.driver_version(), select.gpu_obstacle()
    installed = {dist.name.lower().replace("_", "-"): dist.version for dist in metadata.distributions() if dist.name}

    def versions(pattern: str) -> list[str]:
        return [f"{name} {version}" for name, version in sorted(installed.items()) if re.fullmatch(pattern, name)]

    facts = [
        ("gpu-pmedian", __version__),
        ("Python", f"{platform.python_version()} on {platform.platform()}"),
        ("Processor", _processor()),
        ("Packages", ", ".join(versions(_CPU_PACKAGES))),
        ("Optional", ", ".join(versions(_OPTIONAL_PACKAGES)) or "none"),
        ("GPU packages", ", ".join(versions(_GPU_PACKAGES)) or "none"),
        ("NVIDIA driver", "none" if driver is None else f"for CUDA {driver // 1000}.{driver % 1000 // 10}"),
        *((f"GPU {number}", gpu) for number, gpu in enumerate(_gpus() if driver else [])),
        ("Backend cpu", f"ready, with {threads} threads and {format_size(budget(None))} of memory"),
        ("Backend cuda", "ready" if obstacle is None else f"not usable: {obstacle}"),
    ]
    for name, fact in facts:
        write(f"{name:<15}{fact}")
    write("")
    if len(versions(r"cupy(-cuda\w+)?")) > 1:
        write("Several builds of CuPy are installed, and overwrite each other. Uninstall all, then install one.")
    if obstacle is None:
        _test_gpu(write, threads, driver)
    else:
        write(advice(driver))


def advice(driver: int | None) -> str:
    """Say what to install for a driver that supports this version of CUDA."""
    install = 'In a checkout of gpu-pmedian, on Linux or WSL 2: pip install ".[{}]"'
    if driver is None or driver < 12020:
        return (
            "Everything runs on the CPU. To use an NVIDIA GPU, install driver 535 or later (in a container, also pass "
            f"--gpus all).\n{install.format('cuda13')} for driver 580 or later, else the extra cuda12."
        )
    if driver < 13000:
        return f"{install.format('cuda12')}\nThe GPU must be sm_70 (Volta) or later."
    return f"{install.format('cuda13')}\nThe GPU must be sm_75 (Turing) or later; for sm_70 take the extra cuda12."


def _processor() -> str:
    """On Linux `platform` knows only the architecture."""
    listing = Path("/proc/cpuinfo")
    named = re.search(r"^model name\s*: (.+)", listing.read_text(), re.MULTILINE) if listing.is_file() else None
    return named[1] if named else platform.processor() or platform.machine()


def _gpus() -> list[str]:
    try:
        from gpu_pmedian.backends.cuda.probe import describe_gpus
    except Exception:  # the line on the backend gives the reason
        return []
    return describe_gpus()


def _test_gpu(write: Callable[[str], None], threads: int, driver: int | None) -> None:
    from gpu_pmedian.backends.cuda import selftest

    write(f"The GPU against the CPU, on {selftest.ROWS:,} demand points and {selftest.CANDIDATES:,} candidates:")
    write(f"{'Check':<27}{'CPU ms':>10}{'GPU ms':>10}  Result")
    results = []
    for check in selftest.self_test(threads):
        times = "".join(
            f"{'-' if s is None else f'{1000 * s:.2f}':>10}" for s in (check.cpu_seconds, check.gpu_seconds)
        )
        verdict = {True: "ok", False: "FAILED", None: "skipped"}[check.passed]
        write(f"{check.name:<27}{times}  {verdict}: {check.note}")
        results.append(check.passed)
    if None in results:
        write(f"\nRoads work without cuGraph, by the sweep. To add it:\n{advice(driver)}")
    if False in results:
        raise RunError(
            f"{results.count(False)} of the checks failed. Use --backend cpu, and please report the text above."
        )
    write(f"\nThe GPU agrees with the CPU in all {results.count(True)} checks.")
