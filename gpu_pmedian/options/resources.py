"""Where a job may run, and with how much."""

from dataclasses import dataclass
from typing import Annotated, Any

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.sizes import parse_size
from gpu_pmedian.options.checks import whole
from gpu_pmedian.options.definition import Option, Options

Threads = Annotated[int | None, Option("Default: what the process may use.", "N", check=whole(1))]


def _size(value: Any, flag: str) -> int:
    return parse_size(value)


@dataclass(frozen=True, kw_only=True)
class Resources(Options):
    """The options that change how fast the answer comes, and never the answer."""

    backend: Annotated[str, Option("Where to compute.", choices=("auto", "cpu", "cuda"))] = "auto"
    paths: Annotated[str, Option("Shortest-path engine.", choices=("auto", "sweep", "cugraph"))] = "auto"
    threads: Threads = None
    memory: Annotated[int | str | None, Option("Budget for the whole process, such as 8GB.", "SIZE", check=_size)] = (
        None
    )
    workers: Annotated[int | None, Option("Start a local Dask cluster.", "N", check=whole(1))] = None
    scheduler: Annotated[Any, Option("Join a running Dask cluster.", "ADDRESS")] = None  # or a `distributed.Client`

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers is not None and self.scheduler is not None:
            raise InputError("--workers starts a cluster and --scheduler joins one; give only one of them.")
        if self.backend == "cpu" and self.paths == "cugraph":
            raise InputError("--paths cugraph runs on a GPU, and not with --backend cpu. Leave out one of the two.")

    @property
    def on_cluster(self) -> bool:
        return self.workers is not None or self.scheduler is not None
