"""Reads `signatures.txt`, which lists each kernel with every set of argument types that it is called with.

With it, kernels can be compiled before they are called. `make signatures` writes the file, by watching sample jobs.
Each section holds what one kind of job adds to those above it, in the order in which that job calls them.
The list only says what to compile early, so a line that is missing or out of date costs nothing but time.
"""

from __future__ import annotations

import ast
import inspect
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
from numba.core import types

PATH = Path(__file__).with_suffix(".txt")

VARIANTS: dict[str, dict[str, Any]] = {
    "readonly": {"readonly": True},
    "fortran": {"layout": "F"},
    "strided": {"layout": "A"},
}
"""An array is written as `float32[:, :]`, inside any of these words that hold for it."""


Call = tuple[Any, tuple[Any, ...]]
"""A kernel and its argument types."""


@cache
def sections() -> dict[str, list[str]]:
    """Return the lines under each heading."""
    found: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in PATH.read_text("utf-8").splitlines():
        if line.startswith("["):
            lines = found[line.strip("[]")] = []
        elif line and not line.startswith("#"):
            lines.append(line)
    return found


def parse(line: str) -> Call | None:
    """Return the call that a line describes, or None if the code has changed so that it describes none."""
    with suppress(Exception):
        call: Any = ast.parse(line, mode="eval").body
        kernel = _named(call.func)
        names = [argument.arg for argument in call.keywords]
        if hasattr(kernel._cache, "find") and names == list(inspect.signature(kernel.py_func).parameters):
            return kernel, tuple(_type(argument.value) for argument in call.keywords)
    return None


def onwards_from(kernel: Any, arguments: tuple[Any, ...]) -> list[str]:
    """Return the line for this call and the rest of its section, or nothing if it has no line."""
    start = f"{kernel.__module__.removeprefix('gpu_pmedian.')}.{kernel.__name__}("
    for lines in sections().values():
        for position, line in enumerate(lines):
            if line.startswith(start) and parse(line) == (kernel, arguments):
                return lines[position:]
    return []


def _named(node: Any) -> Any:
    module, _, name = ast.unparse(node).rpartition(".")
    return getattr(import_module(f"gpu_pmedian.{module}"), name)


def _type(node: Any) -> Any:
    match node:
        case ast.Name(name):
            return getattr(types, name)
        case ast.Attribute():
            return numba.from_dtype(_named(node))
        case ast.Subscript(element, axes):
            return types.Array(_type(element), len(axes.elts) if isinstance(axes, ast.Tuple) else 1, "C")
        case ast.Tuple(members):
            return types.BaseTuple.from_types([_type(each) for each in members])
        case ast.Call(ast.Name(variant), [array]):
            return _type(array).copy(**VARIANTS[variant])
    named = _named(node.func)
    return types.BaseTuple.from_types([_type(each) for each, _ in zip(node.args, named._fields, strict=True)], named)
