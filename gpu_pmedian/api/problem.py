"""The public `Problem`: demand, candidates and the costs between them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gpu_pmedian.api.signatures import method_takes
from gpu_pmedian.api.spelling import for_python
from gpu_pmedian.assemble.load import load
from gpu_pmedian.backends.startup import load_cupy
from gpu_pmedian.base.model import Places, ProblemData
from gpu_pmedian.defending.solver import DefendingSolver
from gpu_pmedian.options.inputs import MatrixInput, OrlibInput, PointInput, RoadInput, TsplibInput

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
        self._solver = DefendingSolver(data)

    @classmethod
    @method_takes(RoadInput)
    def from_roads(cls: type[Problem], given: RoadInput) -> Problem:
        """Costs along roads, in metres or, with `cost="time"`, minutes. `roads` may also be an OSMnx graph.

        Candidates are one road node of `level` (by default the densest) in each cell of `grid` metres, unless
        `candidates` gives places, or is "all" for every node.
        """
        load_cupy()
        return cls(load(given))

    @classmethod
    @method_takes(PointInput)
    def from_points(cls: type[Problem], given: PointInput) -> Problem:
        """Straight-line costs, in metres where the coordinate system is known. Candidates default to the demand.

        Places may also be an array with the columns x, y and, optionally, weight.
        """
        return cls(load(given))

    @classmethod
    @method_takes(MatrixInput)
    def from_matrix(cls: type[Problem], given: MatrixInput) -> Problem:
        """Ready costs: an array of demand x candidates, or a wide or long table. NaN and infinity are unreachable.

        `weights` has a number for each row; `demand` is instead a table whose ids are matched to the rows.
        `candidates` keeps the columns that it names, and may give them coordinates. An array is not copied, so
        leave it unchanged while the problem is in use.
        """
        return cls(load(given))

    @classmethod
    @method_takes(OrlibInput)
    def from_orlib(cls: type[Problem], given: OrlibInput) -> Problem:
        """An OR-Library p-median instance, whose own p, and capacity and loads if it has them, are the defaults."""
        return cls(load(given))

    @classmethod
    @method_takes(TsplibInput)
    def from_tsplib(cls: type[Problem], given: TsplibInput) -> Problem:
        """A TSPLIB point set: every point a candidate with weight 1, and distances rounded down."""
        return cls(load(given))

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
        return list(map(for_python, self._data.warnings))

    def __repr__(self) -> str:
        return f"<Problem: {len(self._data.weights):,} demand points, {len(self._data.candidates.ids):,} candidates>"


def _frame(places: Places) -> pd.DataFrame:
    import pandas as pd

    axes = {} if places.xy is None else dict(zip("xy", np.transpose(places.xy), strict=True))
    return pd.DataFrame({"id": places.ids, **axes}, copy=True)
