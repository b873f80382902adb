"""Values as JSON and raw arrays. Decoding makes plain data and the dataclasses that it is given, and runs no code."""

from __future__ import annotations

import hashlib
import json
import zlib
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import IO, Any

import numpy as np
from pyproj import CRS

from gpu_pmedian.base.arrays import Array

FORMAT_VERSION = 1
SIGNATURE = b"gpu-pmedian cache "

_FIRST_LINE = b"%s%d\n" % (SIGNATURE, FORMAT_VERSION)
_NUMBER_BYTES = 8


class UnusableError(ValueError):
    """The file is damaged, or of another version."""


def digest(value: Any) -> str:
    """Return a name for a value's content."""
    text, arrays = _encoded(value)
    state = hashlib.sha256(text)
    for array in arrays:
        state.update(_bytes_of(array))
    return state.hexdigest()


def write(file: IO[bytes], value: Any) -> None:
    """Write the first line, the JSON after its length and checksum, the arrays, and their checksum."""
    text, arrays = _encoded(value)
    file.write(_FIRST_LINE + _number(len(text)) + _number(zlib.crc32(text)) + text)
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(raw := _bytes_of(array), checksum)
        file.write(raw)
    file.write(_number(checksum))


def read(file: IO[bytes], size: int, kinds: Iterable[type]) -> Any:
    """Return the value in a file of `size` bytes, which may hold dataclasses of these kinds."""
    if file.read(len(_FIRST_LINE)) != _FIRST_LINE:
        raise UnusableError("another format")
    length, stated = (int.from_bytes(file.read(_NUMBER_BYTES), "little") for _ in range(2))
    text = file.read(min(length, size))
    if zlib.crc32(text) != stated:
        raise UnusableError("a damaged description")
    tree, layouts = json.loads(text)
    arrays, checksum = [], 0
    for dtype, shape, order in layouts:
        if np.dtype(dtype).kind not in "biuf":
            raise UnusableError("an array that is not of numbers")
        arrays.append(np.empty(shape, dtype, order))
        file.readinto(raw := _bytes_of(arrays[-1]))  # type: ignore[attr-defined]
        checksum = zlib.crc32(raw, checksum)
    if file.read(_NUMBER_BYTES + 1) != _number(checksum):
        raise UnusableError("damaged arrays")
    return _decoded(tree, arrays, {kind.__name__: kind for kind in kinds})


def _number(value: int) -> bytes:
    return value.to_bytes(_NUMBER_BYTES, "little")


def _order(array: Array) -> str:
    """Keep an array's layout, for which kernels are compiled and by which NumPy orders its sums."""
    return "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"


def _bytes_of(array: Array) -> memoryview:
    return (array.T if _order(array) == "F" else array).ravel().view(np.uint8).data


def _encoded(value: Any) -> tuple[bytes, list[Array]]:
    arrays: list[Array] = []
    tree = _tree(value, arrays)
    return json.dumps([tree, [(array.dtype.str, array.shape, _order(array)) for array in arrays]]).encode(), arrays


def _tree(value: Any, arrays: list[Array]) -> Any:
    """Return JSON's own values as they are, and any other as `{kind: content}`. Fields that do not compare are lost."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return {"texts": value.tolist()}
        position = next((at for at, earlier in enumerate(arrays) if earlier is value), len(arrays))
        arrays[position : position + 1] = [value]
        return {"array": position}
    if isinstance(value, CRS):
        return {"crs": value.srs}
    if isinstance(value, list):
        return [_tree(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _tree(list(value), arrays)}
    if isinstance(value, dict):
        return {"dict": _tree(list(value.items()), arrays)}
    if is_dataclass(value):
        parts = {own.name: _tree(getattr(value, own.name), arrays) for own in fields(value) if own.compare}
        return {type(value).__name__: parts}
    raise TypeError(f"A {type(value).__name__} cannot be cached.")


def _decoded(tree: Any, arrays: list[Array], kinds: dict[str, type]) -> Any:
    if isinstance(tree, list):
        return [_decoded(item, arrays, kinds) for item in tree]
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    match kind:
        case "array":
            return arrays[content]
        case "texts":
            return np.array(content, dtype=object)
        case "crs":
            return CRS(content)
        case "tuple":
            return tuple(_decoded(content, arrays, kinds))
        case "dict":
            return dict(_decoded(content, arrays, kinds))
    return kinds[kind](**{name: _decoded(part, arrays, kinds) for name, part in content.items()})
