"""Where every node is a candidate, leaves out those that cannot be better than the rest. See `network.dominance`."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpu_pmedian.base.arrays import Ints
from gpu_pmedian.base.model import Assignment, CurvePoint, Outcome, ProblemData
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.network.dominance import undominated
from gpu_pmedian.options.solving import SolvingOptions

_log = logging.getLogger("gpu_pmedian")

_AFTERWARDS = {"group_columns", "build_order", "scenarios"}
_HARMLESS = frozenset({"p", "add", "existing", "method", "settings", "gap", "time_limit", "seed", *_AFTERWARDS})
"""With these options only the sum of the trips matters. A limit, a capacity, a price or a rule would change that."""


def may_narrow(options: SolvingOptions) -> bool:
    """Return whether narrowing is safe. It moves a site to shorten the sum of the trips, which may lengthen some."""
    return _HARMLESS.issuperset(options.changed())


@dataclass(frozen=True)
class Narrowing:
    """Some of a problem's candidates, with costs for which no other node is a target."""

    columns: Ints  # ascending positions among the whole problem's candidates
    searched: Ints  # those that are not merely kept
    undominated: int  # how many of these may be better than the rest; the others only make up p
    source: NetworkSource
    seconds: float

    @classmethod
    def of(cls, whole: ProblemData, kept: Ints, p: int, allowed: Ints | None = None) -> Narrowing:
        """Keep `kept`, and enough of the ascending `allowed` candidates to hold a best choice of up to p sites.

        That stays true beside any existing sites.
        """
        assert isinstance(whole.source, NetworkSource)
        began, allowed = time.perf_counter(), np.arange(len(whole.candidates.ids)) if allowed is None else allowed
        best = allowed[undominated(whole.source.select(whole.rows[whole.weights > 0], allowed).graph())]
        spare = np.setdiff1d(allowed[:p], best)[: max(0, p - len(best))]
        searched = np.union1d(best, spare)
        columns = np.union1d(searched, kept)
        return cls(columns, searched, len(best), whole.source.narrowed(columns), time.perf_counter() - began)

    def serves(self, p: int) -> bool:
        """Whether the same candidates would be kept for this p."""
        return max(p, self.undominated) == len(self.searched)

    def problem(self, whole: ProblemData) -> ProblemData:
        """Return the problem that has these candidates alone, and no levels."""
        return replace(
            whole,
            candidates=whole.candidates.take(self.columns),
            source=self.source,
            levels={},
            name_sites=whole.name_sites and partial(_names, whole.name_sites, self.columns),
            add_candidates=None,
            seconds={**whole.seconds, "network": whole.seconds.get("network", 0.0) + self.seconds},
        )

    def positions(self, candidates: Ints) -> Ints:
        """Return where these candidates of the whole problem are in the narrow one."""
        return np.searchsorted(self.columns, candidates)

    def widen(self, whole: ProblemData, outcome: Outcome) -> Outcome:
        """Return the narrow problem's outcome as the whole one's. Its bound holds there too."""

        def widened(assignment: Assignment) -> Assignment:
            return replace(assignment, sites=self.columns[assignment.sites])

        def widened_point(point: CurvePoint) -> CurvePoint:
            return point if point.sites is None else replace(point, sites=self.columns[point.sites])

        count = len(whole.candidates.ids)
        sentence = (
            f"{len(self.columns):,} of the {count:,} candidate nodes were searched. No other can give a shorter mean "
            "trip than these, so the result holds for every node."
        )
        _log.info("%s", sentence)
        return replace(
            outcome,
            data=replace(whole, reading=(*whole.reading, sentence)),
            best=widened(outcome.best),
            existing=outcome.existing and widened(outcome.existing),
            curve=outcome.curve and replace(outcome.curve, points=tuple(map(widened_point, outcome.curve.points))),
        )


def _names(name_sites: Callable[[Ints], list[str | None]], columns: Ints, sites: Ints) -> list[str | None]:
    return name_sites(columns[sites])
