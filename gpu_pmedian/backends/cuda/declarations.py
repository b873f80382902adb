"""Reads from CUDA source what its kernels take, so that Python states no type or layout a second time."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

_DTYPES = {
    "bool": "bool",
    "signed char": "int8",
    "unsigned char": "uint8",
    "short": "int16",
    "unsigned short": "uint16",
    "int": "int32",
    "unsigned": "uint32",
    "unsigned int": "uint32",
    "long long": "int64",
    "unsigned long long": "uint64",
    "float": "float32",
    "double": "float64",
}


class Member(NamedTuple):
    """A number or a pointer in `struct Job`. Either takes 8 bytes."""

    path: tuple[str, ...]  # its name, after those of the inner structs that hold it
    dtype: np.dtype[Any]
    is_array: bool
    is_written: bool


def declarations(code: str) -> dict[str, list[tuple[np.dtype[Any], bool]]]:
    """Return each kernel's parameters as (type, whether it is an array). Macros may stand for several of them."""
    code = _without_comments(code)
    macros = dict(re.findall(r"^#define (\w+) (.*)", code, re.MULTILINE))

    def expanded(text: str) -> str:
        return re.sub(r"\w+", lambda word: expanded(macros[word[0]]) if word[0] in macros else word[0], text)

    def parameter(text: str) -> tuple[np.dtype[Any], bool]:
        return _dtype(_kind(text), code), "*" in text

    kernels = re.findall(r"^(?:KERNEL|BLOCK_KERNEL\(.*?\))\s+(\w+)\(([^)]*)\)", code, re.MULTILINE)
    return {name: [parameter(text) for text in expanded(parameters).split(",")] for name, parameters in kernels}


def job_members(code: str) -> list[Member]:
    """Return the members of `struct Job` in their order, or none if there is no such struct."""
    code = _without_comments(code)
    structs = dict(re.findall(r"^struct (\w+) \{(.*?)^\};", code, re.MULTILINE | re.DOTALL))

    def members(struct: str, path: tuple[str, ...]) -> list[Member]:
        found = []
        for line in structs[struct].split(";")[:-1]:
            kind = _kind(line.partition(",")[0])
            for text in line.split(","):
                own = *path, text.replace("*", " ").split()[-1]
                if kind in structs:
                    found += members(kind, own)
                    continue
                found.append(Member(own, _dtype(kind, code), "*" in text, "*" in text and "const" not in line.split()))
                if not found[-1].is_array and found[-1].dtype.itemsize != 8:
                    raise TypeError(f"The member {own[-1]} of {struct} must take 8 bytes.")
        return found

    return members("Job", ()) if "Job" in structs else []


def _without_comments(code: str) -> str:
    return re.sub(r"//.*", "", code).replace("\\\n", "")


def _kind(declaration: str) -> str:
    """Return the words of the type, without qualifiers and stars."""
    return " ".join(re.sub(r"\b(const|volatile|__restrict__)\b|\*", " ", declaration).split()[:-1])


def _dtype(kind: str, code: str) -> np.dtype[Any]:
    while kind not in _DTYPES:
        alias = re.search(rf"^typedef ([\w ]+) {kind};", code, re.MULTILINE)
        assert alias is not None, kind
        kind = alias[1]
    return np.dtype(_DTYPES[kind])
