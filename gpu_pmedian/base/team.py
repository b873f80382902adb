"""Lets several threads work inside one kernel, on phases that are too short to return to Python between them.

The *leader*, which is member 0, runs the algorithm. For each phase it calls `post`, and then takes tasks with `claim`
until none is left. The other members only claim tasks. A task is a range of the phase's items, which must not depend on
each other, so the result is the same whoever does it. Nobody waits for a member that holds no task. A thread that
starts late, or that shares its processor with another program, therefore costs little.

The members meet on a *board* of integers, in which each has a cache line of its own.
"""

from __future__ import annotations

import platform
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.jit import ZERO, helper, intrinsic
from gpu_pmedian.base.threads import beside

# mypy: disable-error-code="call-arg"
# (An intrinsic is called without its first parameter.)

T = TypeVar("T")

NO_PHASE = ZERO - 1
"""`claim` gives this phase when the member has nothing more to do."""

_LINE = 16
"""The integers in 128 bytes, which is the most that a processor's cache moves at once."""

_MEMBERS, _PHASE, _ITEMS, _DISMISSED, _UNFINISHED, _FIRST_MEMBER = 0, 1, 2, 3, _LINE, 2 * _LINE
"""These index the board. A member's own line holds how many of its tasks nobody has claimed."""

TASKS_EACH = 8
"""A phase has this many tasks for each member. One that finishes its own early takes those of the others."""

PATIENCE, NAP_SECONDS = 20_000, 2e-4
"""A member that has looked for a task this often, which takes about half a millisecond, takes a nap."""


def together(threads: int, work: Callable[[Array, int], T]) -> T:
    """Call the kernel `work(board, member)` on this many threads, and return what it gives the leader."""
    board = np.zeros(_FIRST_MEMBER + threads * _LINE, np.int64)
    board[_MEMBERS] = threads
    if threads == 1:
        return work(board, 0)

    def follow(member: int) -> None:
        while not board[_DISMISSED]:
            work(board, member + 1)
            if not board[_DISMISSED]:
                time.sleep(NAP_SECONDS)

    try:
        with beside(threads - 1, follow):
            try:
                return work(board, 0)
            finally:
                board[_DISMISSED] = 1  # The block ends only once the others have left.
    finally:
        board[_DISMISSED] = 1  # Ctrl-C may have come between starting them and entering the block.


@helper
def members(board: Array) -> int:
    return board[_MEMBERS]


@helper
def post(board: Array, phase: int, items: int) -> None:
    """Begin a phase with this many items. Only the leader may call this."""
    board[_PHASE], board[_ITEMS] = phase, items
    if board[_MEMBERS] > 1:
        _write(board, _UNFINISHED, TASKS_EACH * board[_MEMBERS])
        for member in range(board[_MEMBERS]):
            _write(board, _FIRST_MEMBER + member * _LINE, TASKS_EACH)


@helper
def claim(board: Array, member: int, last_phase: int) -> tuple[int, int, int]:
    """Report the task of `last_phase` as done, unless that is `NO_PHASE`. Return the next: its phase and its range.

    The leader gets `NO_PHASE` once every task is done, and the others when they have waited in vain.
    """
    team = board[_MEMBERS]
    if team == 1:
        return (board[_PHASE] if last_phase == NO_PHASE else NO_PHASE), 0, board[_ITEMS]
    if last_phase != NO_PHASE:
        _lower(board, _UNFINISHED)
    for _ in range(PATIENCE if member else 1):
        for turn in range(team):
            owner = (member + turn) % team
            if _read(board, _FIRST_MEMBER + owner * _LINE) <= 0:
                continue
            # The phase cannot end while this task is unfinished, so what is read after claiming it belongs to it.
            left = _lower(board, _FIRST_MEMBER + owner * _LINE)
            if left > 0:
                task, tasks, items = (owner + 1) * TASKS_EACH - left, team * TASKS_EACH, board[_ITEMS]
                return board[_PHASE], task * items // tasks, (task + 1) * items // tasks
        if _read(board, _DISMISSED):
            break
        _pause()
    while member == 0 and _read(board, _UNFINISHED):
        _pause()
    return NO_PHASE, 0, 0


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


@intrinsic
def _read(_: Any, board: Any, index: Any) -> Any:
    """board[index], together with all that its writer had written before."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, args), "acquire", 8, typ=ir.IntType(64))

    return types.int64(board, types.int64), emit


@intrinsic
def _write(_: Any, board: Any, index: Any, value: Any) -> Any:
    """board[index] = value, after all earlier writes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.atomic_rmw("xchg", _address(context, builder, signature, args), args[2], "acq_rel")

    return types.none(board, types.int64, types.int64), emit


@intrinsic
def _lower(_: Any, board: Any, index: Any) -> Any:
    """Subtract 1 from board[index] in one step, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("sub", _address(context, builder, signature, args), ir.IntType(64)(1), "acq_rel")

    return types.int64(board, types.int64), emit


@intrinsic
def _pause(_: Any) -> Any:
    """Tell the processor that this thread is waiting, so that it favours another on the same core."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if platform.machine().lower() in ("x86_64", "amd64"):
            shape = ir.FunctionType(ir.VoidType(), [])
            builder.call(cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.sse2.pause"), [])

    return types.none(), emit
