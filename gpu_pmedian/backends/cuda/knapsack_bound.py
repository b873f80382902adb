"""Runs a climb of `backends.knapsacks` on the GPU. The lists cross once, and the host waits only at the end."""

from __future__ import annotations

import numpy as np

from gpu_pmedian.backends.cuda.jobs import Jobs
from gpu_pmedian.backends.cuda.rule_table import table_fields
from gpu_pmedian.backends.cuda.runtime import THREADS, kernels
from gpu_pmedian.backends.knapsacks import ListArrays, Relaxed, load_scale
from gpu_pmedian.backends.rule_table import Table
from gpu_pmedian.backends.volume import RUNS, Climb
from gpu_pmedian.base.arrays import LANES

BOUND, MADE, NUMBERS = 0, 1, 8
"""`Job::numbers` in knapsack_bound.cu has `NUMBERS` elements, which begin with the bound and the number of steps."""


def climb_knapsacks(lists: ListArrays, rules: Table, climb: Climb, steps: int, out: Relaxed) -> tuple[float, int]:
    columns, entries, points, numbers = len(lists.capacity) - 1, len(lists.cost), len(lists.load), np.zeros(NUMBERS)
    job = {
        **{"columns": columns, "points": points, "sides": len(climb.trial) - points, "steps": steps},
        **{"load_scale": load_scale(lists), "lists": lists, "rules": table_fields(rules), "climb": climb, "out": out},
        **{"numbers": numbers, "key": entries, "taken": entries, "packing": 3 * columns, "totals": len(rules.least)},
        **{"event_key": 2 * columns, "event": 2 * columns, "is_exact": columns},
    }
    jobs = Jobs(kernels("knapsack_bound.cu", np.float32), [job])
    jobs.on_blocks("begin", RUNS)
    for _ in range(steps + 1):
        jobs.on_blocks("pack_all", THREADS, each=columns)
        jobs.on_warps("sort_events", 2 * columns)
        jobs.on_blocks("choose_leaders", LANES)
        jobs.on_blocks("subtract_taken", THREADS, each=columns)
        jobs.on_blocks("step", RUNS)
    jobs.on_blocks("finish", THREADS, each=columns)
    jobs.fetch()
    return float(numbers[BOUND]), int(numbers[MADE])
