"""The check of a GPU's result: fresh costs from the source, and sums in plain NumPy."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_pmedian.backends.protocol import Costs, fixed_point_scale
from gpu_pmedian.base.arrays import LANES, Array, Floats, Ints, block_count
from gpu_pmedian.base.errors import CheckError
from gpu_pmedian.base.source import Source
from gpu_pmedian.base.threads import share
from gpu_pmedian.costs.network import NetworkSource
from gpu_pmedian.costs.transformed import TransformedSource, plain_source
from gpu_pmedian.network.reduction import ReducedGraph

SAMPLE = 64
"""Candidates whose savings are recomputed: half are those that save most, on which a bound rests."""

ROAD_ROUNDING = 2e-6
"""How far two engines' costs may differ, relatively: the sweep rounds to float32 at each arc, cuGraph only once."""

SUM_ROUNDING = 1e-11
"""How far two float64 sums of the same terms may differ, relatively."""

TILES_AT_ONCE = 1 << 12
"""So few tiles are computed at a time that NumPy's passes over them stay in the processor's cache."""

Search = Callable[[ReducedGraph], Floats | None]
"""Gives each origin's cost to the nearest target, or None to leave that to the CPU."""

_log = logging.getLogger("gpu_pmedian")


@dataclass(frozen=True)
class Claim:
    """What a device says about a plan: its objective, and the savings of a sample of the candidates."""

    source: Source  # from which the device has made its costs, in the same order
    limit: Floats | None  # costs above it are infinite
    weight: Floats
    ceiling: Floats
    sites: Ints
    objective: float
    radius: Floats
    sample: Ints
    savings: Floats  # [sample] at that radius

    @classmethod
    def of(
        cls,
        costs: Costs,
        source: Source,
        limit: Floats | None,
        weight: Floats,
        ceiling: Floats,
        sites: Ints,
        radius: Floats,
    ) -> Claim:
        """Ask the device."""
        objective, scale = (
            costs.evaluate(weight, ceiling, np.asarray(sites)[None])[0],
            fixed_point_scale(weight, radius),
        )
        savings = costs.savings(weight, radius, scale) / scale
        return cls(
            source, limit, weight, ceiling, sites, objective, radius, sample := _sample(savings), savings[sample]
        )


def faults(claims: Sequence[Claim], *, cugraph: Search | None = None, threads: int = 1) -> list[CheckError | None]:
    """Return for each claim why fresh costs do not confirm it, or None if they do.

    The claims on one source share one pass over its costs, which takes most of the time.
    """
    found = [_wrong_objective(claim, cugraph) for claim in claims]
    for source in {id(claim.source): claim.source for claim in claims}.values():
        places = [at for at, claim in enumerate(claims) if claim.source is source]
        for at, saved in zip(places, _savings([claims[at] for at in places], threads), strict=True):
            found[at] = found[at] or _wrong_savings(claims[at], saved)
    return found


def _wrong_objective(claim: Claim, cugraph: Search | None) -> CheckError | None:
    bounds = _Bounds(claim)
    for trips in _trips_to_nearest(plain_source(claim.source).select(candidates=claim.sites), cugraph):
        tiles = np.pad(trips, (0, -len(trips) % LANES), constant_values=np.inf).reshape(-1, 1, LANES)
        least, most = (
            (claim.weight * np.minimum(cost.ravel(), claim.ceiling)).sum() for cost in bounds.around(0, tiles)
        )
        if _is_between(claim.objective, least, most):
            return None
    return _disagreement("the objective", claim.objective, least, most)


def _savings(claims: Sequence[Claim], threads: int) -> list[Floats]:
    """Return the most and the least that each claim's sample may save."""
    everybody = np.unique(np.concatenate([claim.sample for claim in claims]))
    source = plain_source(claims[0].source).select(candidates=everybody)

    def add(totals: list[Floats], first: int, last: int) -> None:
        trips = _fresh(source, first, last)
        for claim, saved in zip(claims, totals, strict=True):
            weight, radius = (vector.reshape(-1, 1, LANES)[first:last] for vector in (claim.weight, claim.radius))
            own = trips[:, np.searchsorted(everybody, claim.sample)]
            for total, cost in zip(saved, _Bounds(claim).around(first, own), strict=True):
                total += (weight * np.maximum(radius - cost, 0)).sum(axis=(0, 2))

    def zeros() -> list[Floats]:
        return [np.zeros((2, len(claim.sample))) for claim in claims]

    parts = share(threads, block_count(source.shape[0]), add, zeros, max(1, TILES_AT_ONCE // len(everybody)))
    return [np.sum(own, axis=0) for own in zip(*parts, strict=True)]


def _wrong_savings(claim: Claim, saved: Floats) -> CheckError | None:
    rounded_up = len(claim.weight) / LANES / fixed_point_scale(claim.weight, claim.radius)
    for candidate, claimed, most, least in zip(claim.sample, claim.savings, *saved, strict=True):
        if not _is_between(claimed, least - rounded_up, most + rounded_up):
            return _disagreement(f"the savings of candidate {candidate}", claimed, least, most)
    return None


class _Bounds:
    """The least and the most that a device may have made of some trips."""

    def __init__(self, claim: Claim) -> None:
        self._source, self._limit = claim.source, claim.limit
        self._rounding = ROAD_ROUNDING if isinstance(plain_source(claim.source), NetworkSource) else 0.0

    def around(self, first_block: int, trips: Array) -> Iterator[Floats]:
        """Yield both for `trips[block, candidate, lane]`. A trip on the edge of a limit may fall on either side."""
        blocks = np.arange(first_block, first_block + len(trips))
        for factor in 1 - self._rounding, 1 + self._rounding:
            cost = trips.astype(np.float64) * factor
            if isinstance(self._source, TransformedSource):
                cost = cost.astype(self._source.dtype)
                for tiles, access in zip(cost, self._source.lane_access(blocks), strict=True):
                    self._source.transform.apply(tiles, access)
            if self._limit is not None:
                cost = np.where(cost <= self._limit.reshape(-1, 1, LANES)[blocks], cost, np.inf)
            yield cost.astype(np.float64, copy=False)


def _trips_to_nearest(source: Source, cugraph: Search | None) -> Iterator[Array]:
    """Yield each row's least cost, by one witness after another. The last, on the CPU, has the last word.

    On roads it takes one search from all the candidates at once, which owes nothing to the sweep's hierarchy.
    """
    if not isinstance(source, NetworkSource):
        blocks, step = block_count(source.shape[0]), max(1, TILES_AT_ONCE // source.shape[1])
        pieces = (_fresh(source, first, min(first + step, blocks)) for first in range(0, blocks, step))
        yield np.concatenate([cost.min(axis=1).ravel() for cost in pieces])
        return
    graph = source.reduced()
    if cugraph is not None and (trips := _try(cugraph, graph)) is not None:
        yield trips
        _log.info("cuGraph does not confirm the objective, so the CPU checks it.")
    yield search_on_cpu(graph)


def _try(cugraph: Search, graph: ReducedGraph) -> Floats | None:
    try:
        return cugraph(graph)
    except ModuleNotFoundError:
        return None
    except Exception as error:  # nobody asked for cuGraph, so no fault of its may end the run
        _log.info("The CPU checks the sites, since cuGraph failed (%s).", str(error).strip().partition("\n")[0])
        return None


def search_on_cpu(graph: ReducedGraph) -> Floats:
    """A `Search`, against the arcs from all the targets at once."""
    from scipy.sparse import csr_array  # slow to import, and only a GPU's result is checked
    from scipy.sparse.csgraph import dijkstra

    ends = graph.head.astype(np.int32), graph.tail.astype(np.int32)
    backwards = csr_array((graph.cost, ends), shape=(graph.nodes, graph.nodes))
    return dijkstra(backwards, indices=np.unique(graph.targets), min_only=True)[graph.origins]


def _sample(savings: Floats) -> Ints:
    ranked = np.argsort(-savings, kind="stable")
    others = np.random.default_rng(0).permutation(ranked[SAMPLE // 2 :])
    return np.sort(np.r_[ranked[: SAMPLE // 2], others[: SAMPLE // 2]])


def _fresh(source: Source, first: int, last: int) -> Array:
    """Return `cost[block, candidate, lane]` for these blocks."""
    cost = np.empty((last - first, source.shape[1], LANES), source.dtype)
    source.fill(first, cost, np.empty(cost.shape[:2], source.dtype))
    return cost


def _is_between(value: float, least: float, most: float) -> bool:
    return least * (1 - SUM_ROUNDING) <= value <= most * (1 + SUM_ROUNDING)


def _disagreement(what: str, value: float, least: float, most: float) -> CheckError:
    return CheckError(
        f"The GPU and the CPU disagree about {what}: {value:.10g} against {(least + most) / 2:.10g}. No result "
        "is given. Use --backend cpu, and please report this with the output of `gpu-pmedian doctor`."
    )
