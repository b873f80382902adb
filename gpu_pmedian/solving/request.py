"""What one solve is asked, and whether that makes sense for the problem."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import ProblemData
from gpu_pmedian.methods.catalogue import default_settings
from gpu_pmedian.methods.settings import check_settings
from gpu_pmedian.options.solving import SolveOptions


@dataclass(frozen=True)
class Request:
    """The options, with what they name looked up. Arrays hold positions in `ProblemData.candidates`."""

    p: int  # where the fewest are asked for, the least that the existing sites allow
    options: SolveOptions
    existing: Ints | None = None  # stay open, and count towards p
    candidates: Ints | None = None  # choose among these only
    start: Ints | None = None  # any number of sites to begin from
    advise: bool = False  # a refusal may replace the costs, to find the limit that would do

    @property
    def kept(self) -> Ints:
        """The existing sites, ascending."""
        return np.unique([] if self.existing is None else self.existing).astype(np.int64)

    def allowed(self, data: ProblemData) -> Ints:
        """Return the candidates to choose among, ascending."""
        return np.arange(len(data.candidates.ids)) if self.candidates is None else np.unique(self.candidates)


def check(data: ProblemData, request: Request) -> None:
    """Refuse a request that makes no sense, before any cost is computed."""
    allowed = request.allowed(data)
    count = len(allowed) + len(request.kept) - int(np.isin(allowed, request.kept).sum())  # a union would sort millions
    if request.p > count:
        raise InputError(f"p is {request.p:,}, but there are only {count:,} candidates; lower p or add candidates.")
    if request.p < len(request.kept):
        raise InputError(
            f"p is {request.p}, but {len(request.kept)} existing sites stay open and count towards p; "
            f"give a p of at least {len(request.kept)}."
        )
    method, settings = request.options.method, request.options.settings or {}
    known = default_settings(method)
    for name in settings:
        if name not in known:
            choice = f"its settings are {', '.join(known)}" if known else "it has none"
            raise InputError(f"Method {method} has no setting {name!r}; {choice}.")
    check_settings(method, settings)
