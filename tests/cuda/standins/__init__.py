"""Strict stand-ins for CuPy, cuDF and cuGraph, under which the CUDA backend runs unmodified on the CPU."""

import importlib.abc
import importlib.util
import shutil
import sys
from contextlib import contextmanager
from unittest import mock

import pytest

from tests.cuda.standins.hardware import gpu

LIBRARIES = ("cupy", "cupyx", "cudf", "pylibcugraph")
_BACKEND = "gpu_pmedian.backends.cuda"
_emulated_modules = {}


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, missing):
        self._missing = missing

    def find_spec(self, name, path, target=None):
        if name in self._missing:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        return importlib.util.spec_from_loader(name, self) if name in LIBRARIES else None

    def exec_module(self, module):
        sys.modules[module.__name__] = importlib.import_module(f"tests.cuda.standins.{module.__name__}")
        if module.__name__ == "cudf":
            gpu.allocator = "rmm"  # as the real import does


def _take_modules(*prefixes):
    names = [name for name in sys.modules if any(f"{name}.".startswith(f"{prefix}.") for prefix in prefixes)]
    return {name: sys.modules.pop(name) for name in names}


@contextmanager
def emulated_gpu(capacity=1 << 30, backwards=False, missing=()):
    """Within this, the machine has a GPU. Yields it; the libraries in `missing` are not installed.

    The backend's modules that were imported under the stand-ins are kept apart from those under the real CuPy.
    """
    if shutil.which("g++") is None:
        pytest.skip("running CUDA kernels on the CPU needs g++")
    gpu.reset(capacity, backwards)
    real, importer = _take_modules(_BACKEND, *LIBRARIES), _Importer(missing)
    sys.modules.update(_emulated_modules)
    sys.meta_path.insert(0, importer)
    try:
        with mock.patch("gpu_pmedian.backends.select.driver_version", return_value=13000):
            yield gpu
    finally:
        sys.meta_path.remove(importer)
        _emulated_modules.update(_take_modules(_BACKEND))
        _take_modules(*LIBRARIES)
        sys.modules.update(real)
