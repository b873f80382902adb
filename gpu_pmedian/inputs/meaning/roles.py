"""Which columns of a long matrix hold the demand points, the candidates, the costs and the weights."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids
from gpu_pmedian.inputs.meaning.content import Column
from gpu_pmedian.inputs.meaning.pairs import Pair, Survey
from gpu_pmedian.inputs.meaning.weighing import DECISIVE, FAIR, STRONG, Reading, choices, decide
from gpu_pmedian.inputs.meaning.weights import choose_weight, may_count_people
from gpu_pmedian.inputs.tables import columns, names

OPTIONS = "--origin-column, --site-column and --cost-column"
_MOST_PARTS = 8


@dataclass(frozen=True)
class Roles:
    """Positions of columns, and why they were chosen."""

    origin: int
    site: int
    cost: int
    weight: int | None
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]


def choose_roles(survey: Survey) -> Roles:
    """Return the roles. Those that the options name stand."""
    table = survey.table
    given = [column for column in (survey.origin, survey.site, survey.cost) if column is not None]
    if len(set(given)) < len(given):
        raise InputError(f"{table.name}: {OPTIONS} must name three different columns.")
    if len(survey.columns) < 3:
        raise InputError(
            f"{table.name} has too few columns for --matrix-form long; it needs a demand point, a candidate and a cost."
        )
    pair = decide(survey.readings, lambda remaining: _ask_for_ends(survey, remaining)).value
    weight = _named_weight(survey, pair)
    cost = _cost(survey, pair, weight)
    way = _direction(survey, pair, cost.value, weight)
    origin, site = way.value
    warnings = []
    if weight is None and survey.hints.weight is None and not survey.hints.weighted:
        weight = _other_weight(survey, origin, (origin, site, cost.value))
    rivals = [each.at for each in pair.costs if each is not cost.value and names.is_cost(each.title)]
    if rivals and survey.cost is None:
        warnings.append(
            f"{table.name}: the costs are {cost.value.title!r}, as {cost.reasons or 'the others do not fit'}. "
            f"For {table.titles(rivals)}, give --cost-column."
        )
    if survey.share(site, True) > 0.5 and names.is_site(origin.title) and names.is_origin(site.title) and not given:
        warnings.append(
            f"{table.name}: both ends have ids of the demand, and {origin.title!r} was read as the demand points, as "
            f"{way.reasons}. If they are {site.title!r}, give --origin-column."
        )
    if table.headless:
        warnings.append(
            f"{table.name} has no header, so column {origin.at + 1} was read as the demand points, {site.at + 1} as "
            f"the candidates and {cost.value.at + 1} as the costs. If that is wrong, add a header."
        )
    chosen = ((origin, "the demand points", way), (cost.value, "the costs", cost))
    reasons = tuple(f"{each.title!r} holds {role}, as {why.reasons}" for each, role, why in chosen if why.reasons)
    return Roles(origin.at, site.at, cost.value.at, None if weight is None else weight.at, reasons, tuple(warnings))


def _ask_for_ends(survey: Survey, remaining: list[Reading[Pair]]) -> str:
    offered = sorted({end.at for reading in remaining for end in reading.value.ends})
    return (
        f"{survey.table.name}: say which column holds the demand points (--origin-column) and which the candidates "
        f"(--site-column), out of {survey.table.titles(offered)}.{_if_headless(survey)}"
    )


def _if_headless(survey: Survey) -> str:
    return " It has no header, so its columns are numbered from 0." if survey.table.headless else ""


def _named_weight(survey: Survey, pair: Pair) -> Column | None:
    if len(survey.columns) <= 3 and survey.hints.weight is None:
        return None
    taken = [each.at for each in survey.columns if each in pair.ends or each is survey.cost or each.is_text]
    taken += survey.hints.ignored_in(survey.table)
    return survey.column(columns.named_weight_column(survey.table, survey.hints.weight, taken))


def _cost(survey: Survey, pair: Pair, weight: Column | None) -> Reading[Column]:
    if survey.cost is not None:
        return Reading(survey.cost)
    free = [each for each in survey.columns if each not in pair.ends and each is not weight and each.title]
    numeric = [each for each in free if not each.is_text]
    named = [each for each in numeric if names.is_cost(each.title) and not names.is_drawn_length(each.title)]
    readings = []
    for column in numeric:
        reading = Reading(column)
        reading.weigh(column in named, STRONG, "it is named so")
        reading.weigh(column in pair.costs, STRONG, "it belongs to both ends")
        reading.weigh(names.is_drawn_length(column.title) or names.is_position(column.title), -FAIR)
        reading.weigh(names.is_label(column.title) or names.is_rank(column.title) or column in pair.ranks, -STRONG)
        reading.weigh(any(column in ranked for ranked in pair.ranks.values()), FAIR, "the trips are ranked by it")
        rivals = [each for each in named if each is not column and each in pair.costs]
        whole_trip = rivals and names.is_whole_trip(column.title) and all(_is_part(each, column) for each in rivals)
        reading.weigh(whole_trip, STRONG, "the others are parts of the trip")
        reading.weigh(column in pair.costs and _is_sum(column, numeric), FAIR, "it is the sum of other columns")
        readings.append(reading)
    if len(readings) > 1 and not any(reading.score >= STRONG for reading in readings):
        readings = [Reading(column) for column in numeric]

    def refusal(remaining: list[Reading[Column]]) -> str:
        offered = survey.table.titles(sorted(each.value.at for each in remaining) or [each.at for each in free])
        wide = "" if named or survey.hints.form else " If each of them is a candidate, give --matrix-form wide."
        return f"{survey.table.name}: name the costs with --cost-column, one of {offered}.{wide}{_if_headless(survey)}"

    return decide(readings, refusal)


def _is_part(part: Column, whole: Column) -> bool:
    """OpenTripPlanner's `walk_distance` is the part that is walked, though in another unit."""
    walked = names.key(part.title).startswith("walk_dist")
    return walked or (names.is_part_of_trip(part.title) and not (part.numbers > whole.numbers).any())


def _is_sum(column: Column, numeric: list[Column]) -> bool:
    """As a total of the way to the road, along it and from it."""
    parts = [each.numbers for each in numeric if each is not column and each.finite.any()][:_MOST_PARTS]
    given = np.isfinite(column.numbers)
    with np.errstate(all="ignore"):
        sums = (np.sum(some, axis=0)[given] for count in (2, 3, 4) for some in combinations(parts, count))
        return column.distinct > 3 and any(np.allclose(total, column.numbers[given], rtol=1e-4) for total in sums)


def _direction(survey: Survey, pair: Pair, cost: Column, weight: Column | None) -> Reading[tuple[Column, Column]]:
    """Tell origins from sites by the other files' ids, then by the weights, and only then by the header.

    Routing tools often start their trips at the sites, so `destination` may well be the demand point.
    """
    ways = [
        ends for ends in (pair.ends, pair.ends[::-1]) if survey.origin is not ends[1] and survey.site is not ends[0]
    ]
    if len(ways) == 1:
        return Reading(ways[0])
    readings = [_way(survey, origin, site, weight) for origin, site in ways]
    if readings[0].score == readings[1].score:
        readings[0].weigh(_is_symmetric(pair, cost), FAIR, "the costs are the same both ways")
        readings[0].weigh(_first_by_custom(survey, pair), FAIR, "it comes first")
    name = survey.table.name
    return decide(
        readings,
        lambda both: f"{name}: say which column holds the demand points, with {choices(both)}.{_if_headless(survey)}",
    )


def _way(survey: Survey, origin: Column, site: Column, weight: Column | None) -> Reading[tuple[Column, Column]]:
    reading = Reading((origin, site), f"--origin-column {origin.title!r} --site-column {site.title!r}")
    for end, other, of_demand, strength in ((origin, site, True, 2 * DECISIVE), (site, origin, False, DECISIVE)):
        ahead = 0.9 * survey.share(end, of_demand) > survey.share(other, of_demand)
        reading.weigh(ahead, strength, f"the ids match the {'demand' if of_demand else 'candidates'}")
    reading.weigh(weight is not None and origin.determines(weight), DECISIVE, "each has one weight")
    if weight is None and not survey.hints.weighted and survey.hints.weight is None:
        counts = [each for each in survey.columns if names.is_everybody(each.title) and each not in (origin, site)]
        reading.weigh(any(map(origin.determines, counts)), STRONG, "each has one population")
    named = int(names.is_origin(origin.title)) + int(names.is_site(site.title))
    reading.weigh(named, named * FAIR, "it is named so")
    if survey.whole and survey.hints.demand_ids is not None and origin.distinct > site.distinct:
        reading.weigh(survey.share(origin, True) == survey.share(site, True) == 1, FAIR, "it has more of the demand")
    return reading


def _is_symmetric(pair: Pair, cost: Column) -> bool:
    """Whether the ends are the same places, and no trip differs from its way back. The direction is then moot."""
    first, second = (set(end.labels) for end in pair.ends)
    if not pair.survey.whole or len(first ^ second) > 2 or len(first & second) < 2:
        return False
    starts, ends = (pair.survey.table.ids(end.at) for end in pair.ends)
    costs = dict(zip(zip(starts, ends, strict=True), cost.codes.tolist(), strict=True))
    returns = [
        costs[end, start] == code for (start, end), code in costs.items() if start != end and (end, start) in costs
    ]
    places = len(first | second)
    return all(returns) and (first == second if returns else 2 * len(costs) >= places * (places - 1))


def _first_by_custom(survey: Survey, pair: Pair) -> bool:
    """Whether there is no header and the first column has more places, or both ends have one name for one set."""
    if survey.table.headless:
        return (pair.first.at, pair.second.at) == (0, 1) and pair.first.distinct >= pair.second.distinct
    stems = {re.sub(r"_?(\d|(?<=_)[xyab])$", "", names.key(end.title)) for end in pair.ends}
    shared = np.mean(ids.find_ids(pair.first.labels, pair.second.labels)[0] >= 0)
    return len(stems) == 1 and names.is_label(stems.pop()) and bool(shared > 0.9)


def _other_weight(survey: Survey, origin: Column, taken: tuple[Column, ...]) -> Column | None:
    """Return the weight among the columns that belong to the demand point, if any may count people."""
    own = [each for each in survey.columns if each not in taken and each.title and not each.is_text]
    own = [each for each in own if origin.determines(each) or names.is_everybody(each.title)]
    own = [each for each in own if not names.is_label(each.title) and not names.is_cost(each.title)]
    if not any(map(may_count_people, own)):
        return None
    return survey.column(choose_weight(survey.table.take(origin.firsts), [each.at for each in own]).value)
