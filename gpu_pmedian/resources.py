"""Where a job may run, and with how much."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Resources:
    """The options that change how fast the answer comes, and never the answer."""

    backend: str = "auto"  # auto, cpu or cuda
    paths: str = "auto"  # auto, sweep or cugraph
    threads: int | None = None  # None: what the process may use
    memory: int | str | None = None  # for the whole process: bytes, or text such as "8GB"
    workers: int | None = None  # start a local Dask cluster
    scheduler: Any = None  # a Dask scheduler's address, or a `distributed.Client`
