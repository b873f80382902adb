"""Runs a batch of groups of relaxations, a phase at a time. The lists stay on the device, and the lanes' vectors cross.

The host queues all the launches of a batch without waiting for any. A group that has ended skips the later ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import cupy
import numpy as np

from gpu_pmedian.backends.cuda.jobs import Jobs, in_batches, job_bytes
from gpu_pmedian.backends.cuda.runtime import DeviceArray, Kernels, download, kernels, upload
from gpu_pmedian.backends.relaxations import PARTS, STRETCHES, Group, HostLists, part_length, stretch_length
from gpu_pmedian.base.arrays import LANES, Array

MOST_STRIPS = 1024
"""Lists are turned from rows to candidates by up to this many warps. Each needs a counter for every candidate."""

Fields = dict[str, Any]
"""Some members of `struct Job` in relaxations.cu."""


def keep(lists: HostLists) -> Fields:
    """Put a problem on the device, by row and by candidate."""
    rows, size = len(lists.cap), len(lists.price)
    by_row = upload(lists.start, np.uint32), upload(lists.candidate, np.uint32), upload(lists.cost)
    by_candidate = _turned(kernels("relaxations.cu", lists.sigma.dtype), *by_row, size)
    vectors = {name: getattr(lists, name) for name in ("cap", "price", "counted", "sigma")}
    return {
        **{"rows": rows, "size": size, "entries": len(lists.cost), "offset": lists.offset},
        **{"stretch": stretch_length(rows), "part": part_length(size), "typical_sigma": lists.typical_sigma},
        **{"by_row": _sparse(*by_row), "by_candidate": by_candidate},
        **{name: upload(vector, vector.dtype) for name, vector in vectors.items()},
    }


def relax(groups: Sequence[Group], stopped: Callable[[], bool], scratch: int) -> list[int]:
    """A batch takes at most `scratch` bytes, or one group's if that is more."""
    jobs = [_job(group) for group in groups]
    for dtype in {group.dual.dtype.name for group in groups}:
        code, own = kernels("relaxations.cu", dtype), [job for job in jobs if job["pace"].dtype == dtype]
        for batch in in_batches([job_bytes(code, job) for job in own], scratch):
            if not stopped():
                _run(code, own[batch])
    return [int(job["work"][0]) for job in jobs]


def _run(code: Kernels, batch: list[Fields]) -> None:
    jobs, size = Jobs(code, batch), max(job["size"] for job in batch)
    rows = max(job["rows"] + job["sets"] for job in batch)
    jobs.on_warps("exchange", max(rows, size), True)
    for period in range(max(job["periods"] for job in batch) + 1):
        if period:
            jobs.on_warps("choose_entries", rows, period)
            jobs.on_warps("size_share_steps", size, period)
            for step in range(1, max(job["steps"] for job in batch if job["periods"] >= period) + 1):
                jobs.on_warps("move_duals", rows, period, step)
                jobs.on_warps("gather", size, period, step)
                jobs.on_blocks("move_shares", LANES * min(PARTS, -(-size // LANES)), period, step)
        jobs.on_warps("price_candidates", size, period)
        jobs.on_warps("sum_terms", min(STRETCHES + PARTS, 2 + (rows + size) // LANES), period)
        jobs.on_warps("take_bound", 1, period)
        jobs.on_warps("decide", size, period)
    jobs.on_warps("exchange", max(rows, size), False)
    jobs.fetch()


def _job(group: Group) -> Fields:
    _check_shapes(group)
    sets, size = len(group.set_sigma), group.lists["size"]
    rows, entries = group.lists["rows"] + sets, group.lists["entries"] + len(group.set_member)
    order = np.argsort(group.set_member, kind="stable")
    owner = np.repeat(np.arange(sets, dtype=np.uint32), np.diff(group.set_start))
    by_candidate = "decided", "share", "first_share", "lagging", "first_lagging", "fresh", "tau", "reduced"
    return {
        **vars(group),
        **group.lists,
        **{f"given_{name}": getattr(group, name) for name in ("decided", "share", "dual", "set_dual")},
        "sets": sets,
        "by_set": _sparse(group.set_start, group.set_member, group.set_coefficient),
        "by_member": _sparse(
            _starts(np.bincount(group.set_member, minlength=size)), owner[order], group.set_coefficient[order]
        ),
        "work": np.zeros(1, np.int64),
        "last_period": np.array([group.periods], np.int64),
        **dict.fromkeys(("dual", "plain_dual", "first_dual", "step"), rows * LANES),
        **dict.fromkeys(by_candidate, size * LANES),
        **{"top": rows, "paid": STRETCHES * LANES, "terms": 2 * PARTS * LANES, "gap": LANES, "inside": size},
        "core_rows": {"end": rows, "index": entries, "cost": entries},
        "core_columns": {"end": size, "index": entries, "cost": entries},
    }


def _check_shapes(group: Group) -> None:
    """A GPU reads beyond an array without a word, so each is checked against what the kernels will index."""
    rows, size, sets = group.lists["rows"], group.lists["size"], len(group.set_sigma)
    expected = {
        "set_start": (sets + 1,),
        **dict.fromkeys(("set_member", "set_coefficient"), (int(group.set_start[-1]),)),
        **dict.fromkeys(("need", "set_dual"), (LANES, sets)),
        **dict.fromkeys(("pace", "shift"), (LANES,)),
        **dict.fromkeys(("decided", "share"), (LANES, size)),
        "dual": (LANES, rows),
        "bounds": (group.periods + 1, LANES),
    }
    for name, shape in expected.items():
        if getattr(group, name).shape != shape:
            raise ValueError(
                f"A group's {name} has the shape {getattr(group, name).shape}, which does not fit its lists."
            )


def _turned(code: Kernels, start: DeviceArray, candidate: DeviceArray, cost: DeviceArray, size: int) -> Fields:
    """Return lists by row as lists by candidate."""
    rows, entries = len(start) - 1, len(cost)
    strips = max(1, min(MOST_STRIPS, rows, entries // max(size, 1)))
    shape = rows, size, max(1, -(-rows // strips))
    place, total = cupy.zeros(strips * size, np.uint32), cupy.empty(size, np.uint32)
    code.on_warps("count_entries", rows, start, candidate, *shape, place)
    code.on_threads("place_strips", size, size, strips, place, total)
    turned = (
        upload(_starts(download(total)), np.uint32),
        cupy.empty(entries, np.uint32),
        cupy.empty(entries, np.float64),
    )
    code.on_warps("fill_columns", strips, start, candidate, cost, *shape, place, *turned)
    return _sparse(*turned)


def _sparse(start: Any, index: Any, cost: Any) -> Fields:
    return {"start": start, "index": index, "cost": cost}


def _starts(sizes: Array) -> Array:
    return np.concatenate([[0], sizes.cumsum()]).astype(np.uint32)
