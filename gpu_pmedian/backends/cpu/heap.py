"""A binary heap in two arrays, with the least key on top, and of equal keys the least item.

`heapq` would allocate inside the innermost loops.
"""

from __future__ import annotations

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.jit import ZERO, helper


@helper
def _is_less(key: float, item: int, other_key: float, other_item: int) -> bool:
    return (key < other_key) | ((key == other_key) & (item < other_item))


@helper
def sink(key: Array, item: Array, size: int, at: int) -> None:
    """Move the item at this position down to its place."""
    own_key, own_item = key[at], item[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _is_less(key[child + 1], item[child + 1], key[child], item[child]):
            child += 1
        if not _is_less(key[child], item[child], own_key, own_item):
            break
        key[at], item[at] = key[child], item[child]
        at = child
    key[at], item[at] = own_key, own_item


@helper
def heapify(key: Array, item: Array, size: int) -> None:
    for at in range(size // 2 - 1, -1, -1):
        sink(key, item, size, at)


@helper
def pop(key: Array, item: Array, size: int) -> int:
    """Move the top item to just behind the heap, and return the heap's new size."""
    size -= 1
    key[0], key[size] = key[size], key[0]
    item[0], item[size] = item[size], item[0]
    sink(key, item, size, ZERO)
    return size
