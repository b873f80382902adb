"""Runs covering's relaxation and its chains of annealing on the GPU."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_pmedian.backends.covers import STEPS, Chain, Round
from gpu_pmedian.backends.cuda.jobs import Jobs, in_batches, job_bytes
from gpu_pmedian.backends.cuda.rule_table import table_fields
from gpu_pmedian.backends.cuda.runtime import explained, kernels, synchronize
from gpu_pmedian.base.arrays import Array, block_count
from gpu_pmedian.base.threads import Ahead

COLUMNS_PER_WARP = 8
"""Four threads share a column of the relaxation."""

CHAIN_THREADS = 512
"""A chain has a block of this many threads. One of twice the size would not have enough registers."""

WORK_PER_LAUNCH, STEPS_PER_LAUNCH = 1e7, 4000
"""A launch takes each chain about this far, by whichever is less. That is at most 10 ms of a CPU thread. A small card
runs a batch in five waves, and at a tenth of that speed still stays below the two seconds of a display's watchdog."""


def relax_cover(steps: Round) -> None:
    columns, rows, upper = len(steps.share), len(steps.price), len(steps.charge) // 2
    averages = {f"{name}s": np.zeros(len(getattr(steps, name))) for name in ("share", "price", "charge")}
    sums = {"covered": np.zeros(rows, np.int64), "sums": np.zeros(upper + 1, np.int64)}
    sizes = {"columns": columns, "rows": rows, "upper": upper, "rules": table_fields(steps.rules)}
    jobs = Jobs(kernels("cover_relaxation.cu", np.float32), [{**steps._asdict(), **averages, **sums, **sizes}])
    for step in range(STEPS):
        jobs.on_warps("move_shares", -(-columns // COLUMNS_PER_WARP), step)
        jobs.on_warps("move_prices", block_count(rows + upper + 1), step)
    jobs.fetch()
    steps.share[:], steps.price[:], steps.charge[:] = averages.values()


class CudaCoolings:
    """See `backends.covers.Coolings`. As many chains as fit in `scratch` bytes run together.

    Another thread makes the launches, and waits for each. So the caller's own requests to the GPU never wait long, and
    neither does the end of a search.
    """

    def __init__(self, chains: Sequence[Chain], scratch: int, stopped: Callable[[], bool]) -> None:
        self._chains, self._scratch, self._stopped = chains, scratch, stopped
        self._best: list[Array] | None = None
        self._running = Ahead(2, 1, self._run)

    def result(self, number: int) -> Array:
        self._best = self._best or self._running.result(0)
        return self._best[number]

    def close(self) -> None:
        self._running.close()

    @explained()
    def _run(self, _: int, abandoned: Callable[[], bool]) -> list[Array]:
        code, jobs = kernels("cover_annealing.cu", np.float32), [_job(chain) for chain in self._chains]
        for batch in in_batches([job_bytes(code, job) for job in jobs], self._scratch):
            running = Jobs(code, jobs[batch])
            running.on_blocks("seat", CHAIN_THREADS)
            for first, last in max(map(_launches, self._chains[batch]), key=len):
                synchronize()
                if not self._stopped() and not abandoned():
                    running.on_blocks("cool", CHAIN_THREADS, first, last)
            running.fetch()
        return [job["best"] for job in jobs]


def _launches(chain: Chain) -> list[tuple[int, int]]:
    return chain.stages(min(WORK_PER_LAUNCH, STEPS_PER_LAUNCH * chain.step_work))


def _job(chain: Chain) -> dict[str, Any]:
    slots, rows, columns = chain.first_slots, len(chain.weight), len(chain.start) - 1
    return {
        **chain._asdict(),
        **{"columns": columns, "rows": rows, "size": len(slots), "is_limited": len(chain.totals) > 0},
        **{"rules": table_fields(chain.rules), "slots": slots.copy(), "best": slots.copy()},
        **{"chance": np.array([chain.seed], np.uint64), "heat": np.array([chain.first_heat])},
        **{"totals": chain.totals.copy(), "covered": 2},
        **{"count": rows, "owner": rows, "gain": columns, "extra": len(slots) * columns},
    }
