"""Loads the real CuPy with its calls into CUDA sent to a Python object.

All of CuPy reaches CUDA through two Cython modules. The other modules take the addresses of their functions from
capsules, once, on import. So the capsules are given other addresses before the rest of CuPy is imported.
"""

import ctypes
import importlib
import os
import re
import site
import sys
from pathlib import Path
from unittest import mock

from tests.cuda.emulator.build import CACHE, build

_PRELUDE = """
#include <stddef.h>
#include <stdint.h>
struct PyObject;
typedef int cudaMemcpyKind;
extern "C" PyObject* PyObject_CallFunction(PyObject*, const char*, ...);
extern "C" long long PyLong_AsLongLong(PyObject*);
extern "C" void Py_DecRef(PyObject*);
static long long number(PyObject* result, long long on_error) {
  if (!result) return on_error;
  const long long value = PyLong_AsLongLong(result);
  Py_DecRef(result);
  return value;
}
"""
_RETURNS = {"PyObject *": "{}", "int ": "number({}, -1)", "intptr_t ": "number({}, 0)"}
"""How each type is returned. Cython looks for an exception after a null, a -1 and a 0."""

_handlers = []  # the library holds no references of its own


def load_cupy(driver):
    """Import CuPy. Each of its CUDA calls goes to the method of `driver` that has the same name, if there is one."""
    assert "cupy" not in sys.modules, "CuPy was imported too early: import tests.cuda.standins before it"
    modules = [importlib.import_module(f"cupy_backends.cuda.api.{name}") for name in ("runtime", "driver")]
    # NVRTC is looked for in this environment alone, while CuPy may have come from another by a .pth file.
    site.PREFIXES.append(str(Path(sys.modules["cupy_backends"].__file__).parents[4]))
    hooked = {name: module for module in modules for name in module.__pyx_capi__ if hasattr(driver, name)}
    capsules = {name: module.__pyx_capi__[name] for name, module in hooked.items()}
    code = "\n".join(_forwarder(name, _signature(capsule)) for name, capsule in capsules.items())
    library = ctypes.PyDLL(build(_PRELUDE + code))
    for name, capsule in capsules.items():
        _handlers.append(getattr(driver, name))
        ctypes.py_object.in_dll(library, f"handler_{name}").value = _handlers[-1]
        ctypes.pythonapi.PyCapsule_SetPointer(ctypes.py_object(capsule), library[f"forward_{name}"])
        setattr(hooked[name], name, _handlers[-1])  # for callers in Python
    # CuPy's reductions by CUB are machine code, which would call CUDA directly.
    settings = {"CUPY_COMPILE_WITH_PTX": "1", "CUPY_ACCELERATORS": "", "CUPY_CACHE_DIR": str(CACHE / "cupy")}
    with mock.patch.dict(os.environ, settings):
        return importlib.import_module("cupy")


def _signature(capsule):
    return ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(
        capsule
    ).decode()


def _forwarder(name, signature):
    """Return a C function with this signature that calls Python. Unlike a ctypes callback, it can raise."""
    result, parameters = re.fullmatch(r"(.*?)\((.*?)(?:, )?(?:int __pyx_skip_dispatch|void)\)", signature).groups()
    kinds = parameters.split(", ") if parameters else []
    codes = ["O" if kind == "PyObject *" else "L" for kind in kinds]
    values = "".join(f", {'(long long)' * (code == 'L')}a{k}" for k, code in enumerate(codes))
    call = f'PyObject_CallFunction(handler_{name}, "({"".join(codes)})"{values})'
    declared = ", ".join(f"{kind} a{k}" for k, kind in enumerate(kinds))
    function = f"{result} forward_{name}({declared}) {{ return {_RETURNS[result].format(call)}; }}"
    return f'extern "C" {{ PyObject* handler_{name}; {function} }}'
