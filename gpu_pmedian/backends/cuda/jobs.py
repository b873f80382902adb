"""Hands a batch of jobs to the kernels of one file, as a table of that file's `struct Job`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cupy
import numpy as np

from gpu_pmedian.backends.cuda.declarations import Member
from gpu_pmedian.backends.cuda.runtime import Kernels, copy_into, download
from gpu_pmedian.base.arrays import Array

ALIGNMENT = 256
"""Each array begins at a multiple of this many bytes, as one of its own would."""

COPIED_ALONE = 1 << 18
"""Smaller arrays than this cross to the device together. Joining larger ones would cost more than the wait it saves."""

WARPS = 1 << 16
"""A launch has at most this many warps, which is several times what the largest GPUs run at once."""


class Jobs:
    """Each job gives a value for every member of the struct, by name. An inner struct is a mapping or a named tuple.

    A pointer takes an array on the device, an array on the host, or the number of elements of working space. A host
    array is copied to the device, and `fetch` copies it back unless the pointer is `const`.
    """

    def __init__(self, kernels: Kernels, jobs: Sequence[Mapping[str, Any]]) -> None:
        self._kernels, self._count, members = kernels, len(jobs), kernels.members
        self._values = [[_value(job, member) for member in members] for job in jobs]  # This keeps device arrays alive.
        pairs = [pair for values in self._values for pair in zip(members, values, strict=True)]
        arrays = {id(value): (member, value) for member, value in pairs if isinstance(value, np.ndarray)}
        self._results = [value for member, value in arrays.values() if member.is_written]
        read = sorted((value for member, value in arrays.values() if not member.is_written), key=lambda a: a.nbytes)
        table = np.zeros(len(pairs), np.int64)
        self._place, end = {}, 0
        for array in *self._results, table, *read:
            self._place[id(array)], end = end, end + _aligned(array.nbytes)
        spaces = [_aligned(_space(member, value)) for member, value in pairs]
        self._memory = cupy.empty(end + sum(spaces), np.uint8)
        for at, (member, value) in enumerate(pairs):
            if not member.is_array:
                table[at : at + 1].view(member.dtype)[0] = value
            elif isinstance(value, cupy.ndarray):
                table[at] = value.data.ptr
            else:
                table[at], end = self._memory.data.ptr + self._place.get(id(value), end), end + spaces[at]
        self._send([*self._results, table, *(array for array in read if array.nbytes < COPIED_ALONE)])
        for array in read:
            if array.nbytes >= COPIED_ALONE:
                self._send([array])
        self._results_end = self._place[id(table)]
        self._table = self._memory[self._results_end : self._results_end + table.nbytes].view(np.int64)

    def on_warps(self, name: str, items: int, *arguments: Any) -> None:
        """Launch a warp for each of the most items that a job has. With very many, each warp takes several."""
        each = max(1, min(items, WARPS // self._count))
        self._kernels.on_warps(name, each * self._count, self._table, self._count, each, *arguments)

    def on_blocks(self, name: str, threads: int, *arguments: Any, each: int = 1) -> None:
        """Launch `each` blocks of this many threads for each job."""
        self._kernels.on_blocks(name, each * self._count, threads, self._table, *arguments)

    def fetch(self) -> None:
        """Wait for the launches, and copy what they have written into the host's arrays."""
        found = download(self._memory[: self._results_end])
        for array in self._results:
            begin = self._place[id(array)]
            array[...] = found[begin : begin + array.nbytes].view(array.dtype).reshape(array.shape)

    def _send(self, arrays: list[Array]) -> None:
        """Copy arrays that follow each other on the device."""
        first, parts = self._place[id(arrays[0])], [array.ravel().view(np.uint8) for array in arrays]
        joined = parts[0]
        if len(parts) > 1:
            joined = np.empty(self._place[id(arrays[-1])] + len(parts[-1]) - first, np.uint8)
            for array, part in zip(arrays, parts, strict=True):
                joined[self._place[id(array)] - first :][: len(part)] = part
        copy_into(self._memory[first : first + len(joined)], joined)


def job_bytes(kernels: Kernels, job: Mapping[str, Any]) -> int:
    """Return the memory that `Jobs` takes for this job."""
    pairs = ((member, _value(job, member)) for member in kernels.members)
    return sum(_aligned(value.nbytes if isinstance(value, np.ndarray) else _space(m, value)) for m, value in pairs)


def in_batches(sizes: Sequence[int], most: int) -> list[slice]:
    """Divide jobs of these sizes, in their order, into batches of at most `most` bytes, or of one job."""
    batches, first, taken = [], 0, 0
    for at, size in enumerate(sizes):
        if at > first and taken + size > most:
            batches.append(slice(first, at))
            first, taken = at, 0
        taken += size
    return [*batches, slice(first, len(sizes))] if sizes else []


def _value(job: Any, member: Member) -> Any:
    """A kernel would read an array of another type as garbage, so that is refused."""
    for name in member.path:
        job = job[name] if isinstance(job, Mapping) else getattr(job, name)
    if isinstance(job, np.ndarray | cupy.ndarray) and not (member.is_array and job.dtype == member.dtype):
        raise TypeError(f"A job's {'.'.join(member.path)} must be {member.dtype}, and is an array of {job.dtype}.")
    return job


def _space(member: Member, value: Any) -> int:
    is_space = member.is_array and not isinstance(value, np.ndarray | cupy.ndarray)
    return int(value) * member.dtype.itemsize if is_space else 0


def _aligned(size: int) -> int:
    return -(-size // ALIGNMENT) * ALIGNMENT
