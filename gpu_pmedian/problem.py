"""The public `Problem`: demand, candidates and the costs between them. Readers are imported when first used."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_pmedian.errors import InputError
from gpu_pmedian.model import Places, ProblemData

if TYPE_CHECKING:
    import pandas as pd


class Problem:
    """Everything that defines a p-median problem except p. Make one with a `from_` method, and solve it for any p.

    Keywords are the command's options with underscores. Files may be given as paths or as (Geo)DataFrames.
    Every method raises `InputError` for bad input, naming the file, the row or column, and the remedy.
    """

    def __init__(self, data: ProblemData) -> None:
        if not isinstance(data, ProblemData):
            raise TypeError("Make a Problem with from_roads, from_points, from_matrix, from_orlib or from_tsplib.")
        self._data = data
        self._cache: dict[str, Any] = {}  # computed costs, kept between solves

    @classmethod
    def from_roads(
        cls,
        roads: Any,
        demand: Any,
        *,
        candidates: Any = None,
        level: int | None = None,
        grid: float = 500.0,
        nested: bool = False,
        class_column: str | None = None,
        class_order: str | Sequence[str] | None = None,
        where: str | None = None,
        roads_layer: str | None = None,
        demand_layer: str | None = None,
        weight_column: str | None = None,
        crs: Any = None,
        cost: str = "length",
        speed_column: str | None = None,
        speeds: str | Mapping[str, float] | None = None,
        direction: str = "to-site",
        oneway_column: str | None = None,
        ignore_oneway: bool = False,
        count_access: bool = False,
        join_ends: float = 0.0,
        join_crossings: bool = False,
    ) -> Problem:
        """Costs along roads, in metres or, with `cost="time"`, minutes. `roads` may also be an OSMnx graph.

        Candidates are one road node of `level` (by default the densest) in each cell of `grid` metres, unless
        `candidates` gives places, or is "all" for every node.
        """
        from gpu_pmedian.assemble.roads import load_roads

        return cls(
            load_roads(
                roads,
                demand,
                levels=None if level is None else [level],
                candidates=candidates,
                grid=grid,
                nested=nested,
                class_column=class_column,
                class_order=class_order,
                where=where,
                roads_layer=roads_layer,
                demand_layer=demand_layer,
                weight_column=weight_column,
                crs=crs,
                cost=cost,
                speed_column=speed_column,
                speeds=speeds,
                direction=direction,
                oneway_column=oneway_column,
                ignore_oneway=ignore_oneway,
                count_access=count_access,
                join_ends=join_ends,
                join_crossings=join_crossings,
            )
        )

    @classmethod
    def from_points(
        cls,
        demand: Any,
        candidates: Any = None,
        *,
        demand_layer: str | None = None,
        weight_column: str | None = None,
        crs: Any = None,
    ) -> Problem:
        """Straight-line costs, in metres where the coordinate system is known. Candidates default to the demand.

        Places may also be an array with the columns x, y and, optionally, weight.
        """
        from gpu_pmedian.assemble.points import load_points

        return cls(load_points(demand, candidates, demand_layer, weight_column, crs))

    @classmethod
    def from_matrix(
        cls,
        costs: Any,
        weights: Any = None,
        *,
        demand: Any = None,
        candidates: Any = None,
        origin_column: str | None = None,
        site_column: str | None = None,
        cost_column: str | None = None,
        weight_column: str | None = None,
        demand_layer: str | None = None,
        crs: Any = None,
    ) -> Problem:
        """Ready costs: an array of demand x candidates, or a wide or long table. NaN and infinity are unreachable.

        `weights` has a number for each row; `demand` is instead a table whose ids are matched to the rows.
        `candidates` keeps the columns that it names, and may give them coordinates. An array is not copied, so
        leave it unchanged while the problem is in use.
        """
        from gpu_pmedian.assemble.matrix import load_matrix
        from gpu_pmedian.inputs.long_matrix import ColumnNames

        if weights is not None and demand is not None:
            raise InputError("Both weights and demand say how much each row counts; give only one of them.")
        named = ColumnNames(origin_column, site_column, cost_column, weight_column)
        return cls(load_matrix(costs, weights if demand is None else demand, candidates, demand_layer, named, crs))

    @classmethod
    def from_orlib(cls, path: Any) -> Problem:
        """An OR-Library p-median instance, whose own p is the default when solving."""
        from gpu_pmedian.assemble.instances import load_orlib

        return cls(load_orlib(path))

    @classmethod
    def from_tsplib(cls, path: Any) -> Problem:
        """A TSPLIB point set: every point a candidate with weight 1, and distances rounded down."""
        from gpu_pmedian.assemble.instances import load_tsplib

        return cls(load_tsplib(path))

    @property
    def demand(self) -> pd.DataFrame:
        """The demand points as they were read: `id`, `x` and `y` where known, and `weight`."""
        return _frame(self._data.demand).assign(weight=self._data.weights.copy())

    @property
    def candidates(self) -> pd.DataFrame:
        """The candidates: `id`, and `x` and `y` where known."""
        return _frame(self._data.candidates)

    @property
    def warnings(self) -> list[str]:
        """What was doubtful in the input. Every solution repeats it."""
        return list(self._data.warnings)

    def __repr__(self) -> str:
        return f"<Problem: {len(self._data.weights):,} demand points, {len(self._data.candidates.ids):,} candidates>"


def _frame(places: Places) -> pd.DataFrame:
    import pandas as pd

    axes = {} if places.xy is None else dict(zip("xy", np.transpose(places.xy), strict=True))
    return pd.DataFrame({"id": places.ids, **axes}, copy=True)
