"""The stand-ins accept no call that the installed libraries would refuse.

The backend's calls all go through the stand-ins in the other tests, so this checks each of them against the real
signatures. `make check-extras` runs it with RAPIDS installed.
"""

import importlib.util
import inspect
import os
import re
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.cuda.standins import LIBRARIES

ELSEWHERE = {  # names that the real library has in another place
    "cudf.DataFrameGroupBy": "core.groupby.groupby.DataFrameGroupBy",
}


def real(library):
    """Import a library, or skip unless the whole of an extra is meant to be there."""
    if importlib.util.find_spec(library) is None and not os.environ.get("GPU_PMEDIAN_TEST_EXTRA"):
        pytest.skip(f"{library} is not installed; `make check-extras` runs this")
    if library == "cudf":
        from gpu_pmedian.backends.cuda.rapids import import_rapids

        import_rapids()
    return importlib.import_module(library)


def pairs(own, theirs, path):
    """Yield (path, stand-in, real) for everything that the stand-in offers."""
    for name, value in vars(own).items():
        public = not name.startswith("_") or name in ("__call__", "__add__", "__mul__", "__getitem__", "__len__")
        imported = inspect.ismodule(own) and getattr(value, "__module__", None) != own.__name__
        if public and (not imported or isinstance(value, SimpleNamespace)):
            twin = reduce(getattr, ELSEWHERE.get(f"{path}.{name}", name).split("."), theirs)
            yield f"{path}.{name}", value, twin
            if inspect.isclass(value) or isinstance(value, SimpleNamespace):
                yield from pairs(value, twin, f"{path}.{name}")


def real_signature(function):
    """Compiled functions keep their signature in the docstring, or only in the Cython source beside them."""
    try:
        return inspect.signature(function)
    except ValueError:
        found = re.match(r"[\w.]+\((.*?)\)( ->.*)?$", function.__doc__ or "", re.MULTILINE)
    if found is None:
        module = importlib.import_module(function.__module__)
        source = (Path(module.__file__).parent / f"{function.__module__.split('.')[-1]}.pyx").read_text()
        found = re.search(rf"class {function.__name__}\b.*?def __cinit__\(self,(.*?)\):", source, re.DOTALL)
    untyped = re.sub(r"\b\w+ (?=\w)", "", found[1].replace("=()", "=None"))
    return inspect.signature(eval(f"lambda {' '.join(untyped.split())}: None"))


@pytest.mark.parametrize("library", LIBRARIES)
def test_signatures(library):
    checked = 0
    for path, own, theirs in pairs(importlib.import_module(f"tests.cuda.standins.{library}"), real(library), library):
        if inspect.isclass(own) and issubclass(own, Exception):
            assert issubclass(theirs, own.__base__), path
        elif callable(own) and "__" not in path:
            parameters = inspect.signature(own).parameters.values()
            if any(parameter.name.startswith("_") for parameter in parameters):
                continue  # a class that only the library itself makes
            positional = [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD]
            keywords = {p.name: None for p in parameters if p.kind == p.KEYWORD_ONLY}
            assert list(real_signature(theirs).bind(*positional, **keywords).arguments)[: len(positional)] == positional
            checked += 1
    assert checked


def test_cupy_takes_the_kernels_and_needs_a_driver_to_run_them():
    real("cupy")
    from gpu_pmedian.backends.cuda.probe import describe_gpus, launch_obstacle
    from gpu_pmedian.backends.cuda.runtime import kernels

    kernels("tiles.cu", np.float32)
    assert describe_gpus() or launch_obstacle().startswith("CUDA finds no GPU")


def test_rapids_loads_and_leaves_the_allocator_alone():
    cupy, cugraph = real("cupy"), real("pylibcugraph")
    from gpu_pmedian.backends.cuda.rapids import rapids_obstacle

    assert rapids_obstacle() is None
    assert "rmm" not in repr(cupy.cuda.get_allocator())
    cugraph.GraphProperties(is_symmetric=False, is_multigraph=False)
