"""The wire format of Protocol Buffers, for many messages at once.

A *span* is the start and the end of some bytes. Only the two kernels touch bytes unchecked: they test every span
against the buffer, and every position against its span.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Array, Ints
from gpu_pmedian.base.jit import helper, kernel

VARINT, BYTES = 0, 2
_FIXED_64, _FIXED_32 = 1, 5
_LONGEST_VARINT = 10
_BROKEN = -1
_MESSAGE, _KEY, _START, _END = range(4)


class UnusualError(Exception):
    """The file is damaged, or uses a part of the format that is not decoded here."""


def expect(condition: object) -> None:
    """Give up on the file unless this holds."""
    if not condition:
        raise UnusualError


@dataclass(frozen=True)
class Messages:
    """The fields of some messages in one buffer."""

    buffer: Array  # uint8
    count: int
    fields: Ints  # [fields, 4] its message, its number and wire type, and the span of its value

    @classmethod
    def of(cls, data: bytes) -> Messages:
        """Return the one message that these bytes are."""
        return cls.at(np.frombuffer(data, np.uint8), np.array([[0, len(data)]]))

    @classmethod
    def at(cls, buffer: Array, spans: Ints) -> Messages:
        """Return the messages in these spans."""
        spans = np.ascontiguousarray(spans, np.int32)
        count = _split(buffer, spans, np.empty((0, 4), np.int32))
        expect(count != _BROKEN)
        _split(buffer, spans, fields := np.empty((count, 4), np.int32))
        return cls(buffer, len(spans), fields)

    def has(self, number: int) -> bool:
        """Whether any message has this field."""
        return bool((self.fields[:, _KEY] >> 3 == number).any())

    def spans(self, number: int, wire: int = BYTES) -> Ints:
        """Return the span of every occurrence of a field."""
        return self._rows(number, wire)[:, _START:]

    def single(self, number: int, wire: int = BYTES) -> Ints:
        """Return for each message the span of a field that it may have once; an empty one if it has not."""
        rows, spans = self._rows(number, wire), np.zeros((self.count, 2), np.int32)
        expect((rows[1:, _MESSAGE] != rows[:-1, _MESSAGE]).all())
        if len(rows) == self.count:
            return rows[:, _START:]
        spans[rows[:, _MESSAGE]] = rows[:, _START:]
        return spans

    def inner(self, number: int) -> Messages:
        """Return the messages that every occurrence of a field holds."""
        return Messages.at(self.buffer, self.spans(number))

    def texts(self, number: int) -> list[bytes]:
        """Return the bytes of every occurrence of a field."""
        return [self.buffer[start:end].tobytes() for start, end in self.spans(number).tolist()]

    def numbers(self, number: int, default: int = 0) -> Ints:
        """Return for each message the integer in a field."""
        values, sizes = varints(self.buffer, self.single(number, VARINT))
        found = np.full(self.count, default, np.int64)
        found[sizes > 0] = values
        return found

    def packed(self, number: int) -> tuple[Ints, Ints]:
        """Return the integers that all messages have in a packed field, and how many each has."""
        return varints(self.buffer, self.single(number))

    def _rows(self, number: int, wire: int) -> Ints:
        rows = self.fields.compress(self.fields[:, _KEY] >> 3 == number, axis=0)
        expect((rows[:, _KEY] & 7 == wire).all())
        return rows


def varints(buffer: Array, spans: Ints) -> tuple[Ints, Ints]:
    """Return the integers in these spans, and how many each has."""
    spans = np.ascontiguousarray(spans, np.int32)
    values, sizes = np.empty(int((spans[:, 1] - spans[:, 0]).sum()), np.int64), np.empty(len(spans), np.int32)
    count = _unpack(buffer, spans, values, sizes)
    expect(count != _BROKEN)
    return values[:count], sizes


def summed(deltas: Ints, sizes: Ints) -> Ints:
    """Undo the zigzag and the delta coding of runs of these sizes."""
    sums = np.cumsum((deltas.view(np.uint64) >> np.uint64(1)).view(np.int64) ^ -(deltas & 1))
    return sums if len(sizes) == 1 else sums - np.repeat(np.r_[0, sums][np.cumsum(sizes) - sizes], sizes)


@helper
def _varint(buffer: Array, at: int, end: int) -> tuple[int, int]:
    """Return an integer and the position after it, which is beyond `end` if it does not end in time."""
    value = 0
    for k in range(min(_LONGEST_VARINT, end - at)):
        byte = np.int64(buffer[at + k])
        value |= (byte & 127) << (7 * k)  # type: ignore[assignment]
        if byte < 128:
            return value, at + k + 1
    return 0, end + 1


@kernel
def _split(buffer: Array, spans: Ints, fields: Ints) -> int:
    """Count the fields, and write as many as there is room for."""
    count = 0
    for message in range(len(spans)):
        at, end = spans[message, 0] + 0, spans[message, 1] + 0
        if at < 0 or end > len(buffer):
            return _BROKEN
        while at < end:
            key, start = _varint(buffer, at, end)
            size, at = _varint(buffer, start, end)
            if key & 7 == BYTES and 0 <= size <= end:
                start, at = at, at + size
            elif key & 7 == _FIXED_64:
                at = start + 8
            elif key & 7 == _FIXED_32:
                at = start + 4
            elif key & 7 != VARINT:
                return _BROKEN
            if at > end or not 8 <= key < 1 << 16:
                return _BROKEN
            if count < len(fields):
                fields[count, _MESSAGE], fields[count, _KEY] = message, key
                fields[count, _START], fields[count, _END] = start, at
            count += 1
    return count


@kernel
def _unpack(buffer: Array, spans: Ints, values: Ints, sizes: Ints) -> int:
    count = 0
    for span in range(len(spans)):
        at, end, before = spans[span, 0] + 0, spans[span, 1] + 0, count
        if at < 0 or end > len(buffer):
            return _BROKEN
        while at < end:
            value, at = _varint(buffer, at, end)
            if at > end or count == len(values):
                return _BROKEN
            values[count] = value
            count += 1
        sizes[span] = count - before
    return count
