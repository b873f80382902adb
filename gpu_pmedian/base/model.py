"""What a problem and its answer consist of, as plain arrays. Nothing here knows a file or a device."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from gpu_pmedian.base.arrays import Array, Bools, Floats, Ints
from gpu_pmedian.base.columns import Numbers, chosen
from gpu_pmedian.base.source import Source

if TYPE_CHECKING:
    from pyproj import CRS


@dataclass(frozen=True)
class Places:
    """Demand points or candidates."""

    ids: Array  # object[k]: strings, exactly as in the input
    xy: Floats | None = None  # [k, 2], easting or longitude first, in `ProblemData.crs`; NaN where unknown
    numbers: Numbers | None = None
    district: Ints | None = None  # [k] positions in `Districts.names`, where the problem has districts

    def take(self, rows: Ints) -> Places:
        """Return these places, with all that is known of them."""
        xy = None if self.xy is None else self.xy[rows]
        district = None if self.district is None else self.district[rows]
        return Places(self.ids[rows], xy, chosen(self.numbers, rows), district)


class Area(Protocol):
    """The polygons of one file."""

    @property
    def name(self) -> str:
        """The file, for messages."""

    def holds(self, xy: Floats) -> Bools:
        """Mark the places, in `ProblemData.crs`, that lie inside a polygon or on its edge."""

    def converted(self, crs: CRS | None, box: Floats | None = None) -> Array:
        """Return the Shapely polygons in this system. They may be cut off outside a box, [low and high, 2], in it."""


@dataclass(frozen=True)
class Districts:
    """The parts into which the map is divided. `Places.district` says which one each place is in."""

    names: tuple[str, ...]  # distinct; a district may have no people, or no candidate
    source: str  # the file of the polygons, or else the demand's column
    numbers: Numbers | None = None  # [district] the further columns of that file, or of the demand
    locate: Callable[[Floats], Ints] | None = None  # the districts of coordinates, if the demand has any
    area: Area | None = None  # the polygons, unless a column names the districts
    of_polygon: Ints | None = None  # [polygon] its district


@dataclass(frozen=True)
class Areas:
    """The polygons of the options of these names. A problem's own candidates and costs already keep to them."""

    sites_in: Area | None = None
    sites_not_in: Area | None = None
    barriers: Area | None = None

    def forbidding(self, xy: Floats) -> dict[str, tuple[Area, Bools]]:
        """Return, by flag, each area that limits new sites, and at which of these places it forbids one."""
        limits = {"--sites-in": (self.sites_in, False), "--sites-not-in": (self.sites_not_in, True)}
        limits["--barriers"] = self.barriers, True
        return {flag: (area, area.holds(xy) == inside) for flag, (area, inside) in limits.items() if area is not None}


@dataclass(frozen=True)
class Unrestricted:
    """A problem as it was before `Areas` took some of its given candidates away."""

    data: ProblemData
    columns: Ints  # the positions there of the candidates that are left


@dataclass(frozen=True)
class RoadMap:
    """The kept roads, for drawing."""

    xy: Floats  # [nodes, 2] in `crs`
    segments: Ints  # [segments, 2] node numbers, in the order of the file, so that a line's segments follow each other
    rank: Ints  # [segments] class, 0 the most important
    crs: CRS | None  # a metric system, not necessarily the problem's


@dataclass(frozen=True)
class Level:
    """The candidates of one road level."""

    candidates: Ints  # ascending positions in `ProblemData.candidates`
    road_class: str  # the class that this level adds
    road_km: float  # length of all roads of this level and the sparser ones
    left_out: int = 0  # further candidates of the level, which cannot be better than these

    @property
    def count(self) -> int:
        return len(self.candidates) + self.left_out


ALL_NODES = 1 << 20
"""The number of the level `all`, the last, on which every node is a candidate."""


def level_name(level: int) -> int | str:
    """Return a level as users write it."""
    return "all" if level == ALL_NODES else level


class Grid(Protocol):
    """The grid that thinned the road nodes to a problem's candidates."""

    @property
    def metres(self) -> float:
        """The width of a cell."""

    @property
    def is_default(self) -> bool:
        """Whether that width is the default of `--grid`."""

    def straight_metres(self, rows: Ints, candidates: Ints) -> Floats:
        """Return the straight line from each of these rows of the problem's source to the candidate beside it."""

    def lifted(self, data: ProblemData) -> ProblemData:
        """Return the problem with the candidates of `--candidates all` added after its own."""

    def laid_again(self, data: ProblemData) -> ProblemData:
        """Return the problem with the candidates that this grid gives within `data.areas`, in place of its own."""


@dataclass(frozen=True)
class ProblemData:
    """Everything that defines a problem except p."""

    demand: Places  # one per input row, in input order
    weights: Floats  # [demand] finite and not negative, some positive
    candidates: Places  # ids are distinct
    source: Source  # its columns are the candidates
    rows: Ints  # [demand] each point's row of `source`; points that share a road node share a row
    crs: CRS | None = None
    unit: str | None = None  # "m", "min" or None
    travel: str | None = None  # completes "Trips are ...", where that is known
    access_metres: Floats | None = None  # [demand] straight way from home to the road node, for reporting
    access_cost: Floats | None = None  # [demand] in `unit`, added to every trip; None unless it is counted
    uncounted_access: Floats | None = None  # [demand] the same way in `unit`, where it is not counted
    moved: Bools | None = None  # [demand] lives on a piece of road that was dropped, and uses the nearest kept road
    islands: tuple[str, ...] = ()  # each kept island, described for a message
    name_sites: Callable[[Ints], list[str | None]] | None = None  # the street names of these candidates
    roads: RoadMap | None = None
    levels: dict[int, Level] = field(default_factory=dict)  # the levels that were asked for, under the grid rule
    every_node: bool = False  # the candidates are road nodes that no grid has thinned
    grid: Grid | None = None  # where one chose the candidates; a study has its levels instead
    districts: Districts | None = None
    areas: Areas = Areas()
    unrestricted: Unrestricted | None = None  # existing and given sites are looked up there
    default_p: int | None = None
    default_capacity: float | None = None  # of every site, where the input says so
    default_loads: Floats | None = None  # [demand] likewise
    counts: dict[str, int] = field(default_factory=dict)  # for roads: nodes, segments, dropped_nodes
    seconds: dict[str, float] = field(default_factory=dict)  # read, network
    warnings: tuple[str, ...] = ()
    reading: tuple[str, ...] = ()  # sentences on what was read, and how
    files: tuple[Path, ...] = ()  # every file that was read; results never overwrite one
    skip_unplaced: bool = False  # it holds for files of sites too, which are read later
    # Where costs follow from coordinates: returns the problem with these places (in `crs`) among its
    # candidates, the earlier candidates keeping their positions, and the positions of the places.
    add_candidates: Callable[[ProblemData, Places], tuple[ProblemData, Ints]] | None = None
    # Once `add_candidates` has added some: equal keys mean equal costs, among problems that come from the same one.
    candidates_key: bytes | None = None


@dataclass(frozen=True)
class Capacities:
    """What sites can take, and what fills them."""

    capacity: Floats  # [candidates]
    load: Floats  # [demand]
    split: bool  # a demand point may be shared among sites


@dataclass(frozen=True)
class Shares:
    """Who goes where under capacities: at least one row for each demand point, in their order."""

    point: Ints
    slot: Ints  # as in `Assignment`; -1 also for those who find no site with spare capacity
    share: Floats  # those of a point add up to 1
    cost: Floats
    nearest: Floats  # the trip to the nearest site, full or not


@dataclass(frozen=True)
class Assignment:
    """A set of sites and each demand point's trip: to the nearest, or with capacities that of its largest share."""

    sites: Ints  # distinct positions in `ProblemData.candidates`, ascending
    slot: Ints  # [demand] position in `sites`; -1 for a point that reaches none
    cost: Floats  # [demand] counted access included; infinite where `slot` is -1
    objective: float  # the goal's
    shares: Shares | None = None  # with capacities


@dataclass(frozen=True)
class Question:
    """What is minimised. `goals.catalogue` turns it into a goal."""

    goal: str = "mean"
    parameters: tuple[float, ...] = ()  # the values of the goal's own option, such as the one or two of `--within`


@dataclass(frozen=True)
class Alternative:
    """Another set of sites that meets the same rules."""

    sites: Ints  # as in `Assignment`
    objective: float
    proven: bool  # every set that is not listed before it is at least as bad


@dataclass(frozen=True)
class Leeway:
    """The other candidates to which a new site could move at a small price. Rows are sorted by slot, then by price."""

    slot: Ints  # position in the plan's sites
    candidate: Ints
    price: Floats  # what the objective would rise by; below 0 only if the plan is not the best
    allowance: Floats  # [sites] the highest price that counts as small; NaN for an existing site


@dataclass(frozen=True)
class BeyondGrid:
    """A plan among all road nodes that is better than the grid's."""

    ids: tuple[str, ...]  # of its sites
    objective: float


@dataclass(frozen=True)
class CoarseGrid:
    """The default grid is coarse beside the plan's trips."""

    looked_beyond: bool = False  # a brief search among all nodes was made
    better: BeyondGrid | None = None


class SiteRule(Protocol):
    """A rule that a plan keeps to, or that given sites are checked against. `solving.rules.rule` describes it."""

    @property
    def flag(self) -> str: ...

    @property
    def text(self) -> str: ...

    @property
    def kept(self) -> Ints: ...

    @property
    def is_proven(self) -> bool: ...

    def limit(self, rules: Any) -> Any: ...

    def meets(self, sites: Ints, size: int) -> bool: ...

    def breach(self, sites: Ints, data: ProblemData) -> str: ...

    def recorded(self, sites: Ints) -> dict[str, Any]: ...

    def columns(self, sites: Ints) -> dict[str, Array]: ...


@dataclass(frozen=True)
class WithoutRule:
    """The best plan that a brief search found when one rule was left out."""

    objective: float
    p: int
    budget: float | None  # where the least was asked for
    proven: bool  # no plan without the rule is better by a ten-thousandth


@dataclass(frozen=True)
class CurvePoint:
    """The best that is known for one value of `-p`, `--add` or `--budget`."""

    value: float
    status: str  # optimal, feasible, infeasible, or unknown if the run ended before the value had a plan
    sites: Ints | None = None  # as in `Assignment`, and None without a plan
    objective: float | None = None
    lower_bound: float | None = None  # None where the method proves nothing, and for an infeasible value


@dataclass(frozen=True)
class Curve:
    """Several plans at once. The outcome that holds it is the plan of the largest value that has one."""

    flag: str  # the option that has the values
    points: tuple[CurvePoint, ...]  # ascending


EXACT_ORDER = 12
"""The build order of up to this many new sites is the best. Each further site would double the work."""


@dataclass(frozen=True)
class BuildOrder:
    """The plan's new sites, in the order in which to build them."""

    sites: Ints
    objectives: Floats  # once each is built; infinite while somebody has no site


@dataclass(frozen=True)
class Scenario:
    """The plan under other weights, beside the best plan that was found for them."""

    weight: float  # their total
    objective: float | None = None  # infinite if the plan leaves somebody without a site; None if it was not scored
    best: float | None = None
    lower_bound: float | None = None
    sites: Ints | None = None  # of the best plan, as in `Assignment`


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The answer to a problem."""

    data: ProblemData
    question: Question = Question()
    best: Assignment
    lower_bound: float | None = None  # never above the objective; None where the method proves nothing
    method: str  # a method's name, or "evaluate"
    backend: str = "cpu"  # "cpu" or "cuda"
    seed: int = 0
    threads: int | None = None  # as asked for, which holds for later work on it too
    seconds: dict[str, float]  # read, network, distances, solve, total
    warnings: tuple[str, ...]  # the problem's, then the run's
    existing: Assignment | None = None  # the existing sites alone; may leave weighted points unreached
    max_cost: float | None = None
    close: int | None = None  # how many of the existing sites were allowed to close
    opening: Floats | None = None  # [candidates] opening costs, which the objective includes
    any_count: bool = False  # the number of sites was free
    capacities: Capacities | None = None
    rules: tuple[SiteRule, ...] = ()
    without_rules: dict[str, WithoutRule] = field(default_factory=dict)  # by flag
    share: float | None = None  # of the weight, which the fewest sites or the least budget had to cover
    p_lower_bound: int | None = None  # where the fewest sites were asked for: no fewer will do
    groups: dict[str, Floats] = field(default_factory=dict)  # [demand] the people of each kind
    alternatives: tuple[Alternative, ...] | None = None  # the next best, in order
    loss: Floats | None = None  # [sites] what the objective would rise by without each; infinite if indispensable
    leeway: Leeway | None = None
    coarse_grid: CoarseGrid | None = None
    curve: Curve | None = None
    build_order: BuildOrder | None = None
    scenarios: dict[str, Scenario] = field(default_factory=dict)  # by the column's name
    ending: str = "end"  # what ended the search: "gap", "time", "memory", or "end" if the method simply finished
    interrupted: bool = False  # by Ctrl-C
    error: Exception | None = None  # what ended the run early, such as a lost scheduler; `best` is still valid

    @property
    def gap(self) -> float | None:
        """The proven relative distance from the optimum."""
        return None if self.lower_bound is None else relative_gap(self.best.objective, self.lower_bound)

    @property
    def is_least(self) -> bool:
        """Whether it is proven that no fewer sites and no smaller budget will do, as far as that was asked."""
        return self.p_lower_bound in (None, len(self.best.sites)) and all(rule.is_proven for rule in self.rules)

    @property
    def status(self) -> str:
        """`optimal` when the proven gap is at most `OPTIMAL_GAP` and the plan `is_least`, else `feasible`."""
        return "optimal" if self.is_least and self.gap is not None and self.gap <= OPTIMAL_GAP else "feasible"

    @property
    def stopped(self) -> str:
        """Why the run ended. A proof counts before anything that happened after it."""
        if self.status == "optimal":
            return "proof"
        return "error" if self.error is not None else "interrupt" if self.interrupted else self.ending


@dataclass(frozen=True)
class Progress:
    """A report from a running solve."""

    stage: str
    mean_cost: float | None = None  # of the best solution so far, where that is the goal
    gap: float | None = None
    objective: float | None = None  # of the best solution so far
    has_plan: bool = False  # there is a plan, though it has no objective yet


OPTIMAL_GAP = 1e-6


def relative_gap(objective: float, bound: float) -> float:
    """Return (objective - bound) / objective, and 0 for an objective of 0."""
    return max(0.0, (objective - bound) / objective) if objective > 0 else 0.0
