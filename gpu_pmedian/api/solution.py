"""The public face of an outcome."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_pmedian.api.spelling import for_python, in_python
from gpu_pmedian.base.errors import InputError, RunError, describe
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.defending.margins import with_margins
from gpu_pmedian.options.definition import listed
from gpu_pmedian.outputs import result
from gpu_pmedian.outputs.record import places, plans, tables
from gpu_pmedian.solving.guard import guarded

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes
    from pandas import DataFrame

LAYERS = ("sites", "allocation", "catchments", "leeway", "districts")


class Solution:
    """Sites, everybody's trip to the nearest, and how far from optimal that can be. Made by `solve` and `evaluate`."""

    def __init__(self, outcome: Outcome) -> None:
        error = outcome.error and RunError(for_python(describe(outcome.error)))
        data = replace(outcome.data, reading=tuple(map(for_python, outcome.data.reading)))
        self._outcome = replace(outcome, data=data, warnings=tuple(map(for_python, outcome.warnings)), error=error)

    def __repr__(self) -> str:
        figures = f"objective={self.objective!r}, mean_cost={self.mean_cost!r}, gap={self.gap!r}"
        return f"Solution(p={len(self._outcome.best.sites)}, status={self.status!r}, {figures})"

    def _repr_html_(self) -> str:
        from gpu_pmedian.outputs.pages.notebook import summary_html

        return summary_html(self.to_dict(), for_python)

    @property
    def objective(self) -> float:
        """What was minimised: by default the weighted sum of the trips."""
        return self._outcome.best.objective

    @property
    def mean_cost(self) -> float:
        """The mean trip of those who reach a site."""
        return tables.mean_cost(self._outcome)

    @property
    def lower_bound(self) -> float | None:
        """No p sites have a lower objective. None where the method proves nothing."""
        return self._outcome.lower_bound

    @property
    def gap(self) -> float | None:
        """(objective - lower_bound) / objective."""
        return self._outcome.gap

    @property
    def status(self) -> str:
        """`optimal` when the proven gap is at most 1e-6, else `feasible`."""
        return self._outcome.status

    @property
    def stopped(self) -> str:
        """Why the run ended: `proof`, `gap`, `time`, `stall`, `memory`, `interrupt`, `error` or else `end`."""
        return self._outcome.stopped

    @property
    def goal(self) -> str:
        """`mean`, `coverage`, `longest` or `fair`."""
        return self._outcome.question.goal

    @property
    def coverage(self) -> dict[str, Any] | None:
        """For that goal: `within`, the covered `weight` and `share`, and `most_share`, which no sites can exceed."""
        return tables.coverage(self._outcome, self._outcome.best, self.lower_bound)

    @property
    def p_lower_bound(self) -> int | None:
        """For `p="fewest"`: no fewer sites will do."""
        return self._outcome.p_lower_bound

    @property
    def beyond_grid(self) -> dict[str, Any] | None:
        """A better plan that a brief search found off the default grid: its `objective`, `p` and `sites` as ids."""
        return tables.beyond_grid(self._outcome)

    @property
    def closed(self) -> list[str]:
        """The ids of the existing sites that `close` has closed."""
        return list(self._outcome.data.candidates.ids[tables.closed(self._outcome)])

    @property
    def groups(self) -> dict[str, dict[str, Any]] | None:
        """For each of the `group_columns`: its `weight` and its `trips`."""
        return tables.groups(self._outcome)

    @property
    def districts(self) -> dict[str, dict[str, Any]] | None:
        """For each district: the keys of a group, and the number of its `sites`."""
        return places.districts(self._outcome, self._outcome.best)

    @property
    def budget(self) -> dict[str, Any] | None:
        """Under a budget: its `limit` and what was `spent`, and for the least one its `lower_bound`."""
        return self.to_dict().get("budget")

    @property
    def broken_rules(self) -> list[str] | None:
        """For given sites, a sentence on each rule that they break."""
        return self.to_dict().get("broken_rules")

    @property
    def alternatives(self) -> list[dict[str, Any]] | None:
        """The next-best plans that were asked for: `objective`, `sites` as ids, and whether the rank is `proven`."""
        return tables.alternatives(self._outcome)

    @property
    def curve(self) -> DataFrame | None:
        """For several values, a row for each: `value`, `p`, `objective`, `lower_bound`, `status`, `sites` as ids."""
        from pandas import DataFrame

        points = plans.curve(self._outcome)
        return points and DataFrame(points).astype({"p": "Int64", "objective": float, "lower_bound": float})

    @property
    def build_order(self) -> list[dict[str, Any]] | None:
        """Each new site in turn: its `id`, and the `objective` once it is built, or None while somebody has no site."""
        return plans.build_order(self._outcome)

    @property
    def scenarios(self) -> dict[str, dict[str, Any]] | None:
        """For each: the plan's `objective` and `regret`, and the `best` found with its `lower_bound` and `sites`."""
        return plans.scenarios(self._outcome)

    @property
    def warnings(self) -> list[str]:
        """Sentences on what to check before trusting the result."""
        return tables.warnings(self._outcome)

    @cached_property
    def sites(self) -> DataFrame:
        """A row per site: `id`, `demand`, `x` and `y` where known, `mean_cost`, `longest_cost`, `existing`."""
        from pandas import DataFrame

        return DataFrame(tables.site_columns(self._outcome))

    @cached_property
    def allocation(self) -> DataFrame:
        """A row per demand point: `id`, `site`, `weight`, `cost`, and where known `x`, `y`, `access_m`."""
        from pandas import DataFrame

        return DataFrame(tables.allocation_columns(self._outcome))

    def to_dict(self) -> dict[str, Any]:
        """Return the content of `result.json`."""
        return tables.record(self._outcome)

    def to_geopandas(self, layer: str = "sites") -> GeoDataFrame:
        """Return a layer of `solution.gpkg`: `sites`, `allocation`, `catchments`, `leeway` or `districts`.

        It needs GeoPandas.
        """
        if layer not in LAYERS:
            raise InputError(f"layer is {layer!r}. Choose {listed(LAYERS, 'or')}.")
        if not result.has_coordinates(self._outcome):
            raise InputError("This problem has no coordinates; give demand with x and y, or lon and lat.")
        if layer == "leeway" and self._outcome.capacities is not None:
            raise InputError("There is no leeway with capacities, where people do not all go to their nearest site.")
        try:
            from geopandas import GeoDataFrame
        except ImportError as error:
            raise ImportError("to_geopandas needs GeoPandas: pip install geopandas") from error
        from gpu_pmedian.outputs.maps.geopackage import catchment_layer, district_layer, point_layer
        from gpu_pmedian.outputs.maps.scene import make_scene

        outcome = self._outcome if layer in ("allocation", "districts") else self._with_margins()
        if layer == "districts":
            if (found := district_layer(outcome)) is None:
                raise InputError("This problem has no polygons of districts; make it with districts=FILE.")
            shapes, columns = found
        elif layer == "catchments":
            shapes, columns = catchment_layer(outcome, make_scene(outcome))
        else:
            others = tables.allocation_columns if layer == "allocation" else tables.leeway_columns
            shapes, columns = point_layer((tables.site_columns if layer == "sites" else others)(outcome))
        return GeoDataFrame(columns, geometry=shapes, crs=outcome.data.crs)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the map on these Matplotlib axes, or on a new figure, and return the axes."""
        if not result.has_coordinates(self._outcome):
            raise InputError("This problem has no coordinates to draw; give demand with x and y, or lon and lat.")
        from gpu_pmedian.outputs.maps.map import plot
        from gpu_pmedian.outputs.maps.scene import make_scene

        return plot(make_scene(self._outcome), self.to_dict(), ax)

    def save(self, directory: str | PathLike[str]) -> None:
        """Write the files of `solve --out`: all or, if one cannot be written, none. The sites gain their `loss`.

        After Ctrl-C or an error in the work on loss, leeway or the maps, the rest is written before that is raised.
        """
        with in_python({"--out": "directory"}), guarded() as guard:
            outcome = result.with_margins_if_possible(self._outcome, guard)
            if guard.stop is None:
                self._keep(outcome)
            outcome, _ = result.save(outcome, Path(directory).expanduser(), guard)
            guard.mark(outcome)
            if isinstance(guard.stop, KeyboardInterrupt):
                raise guard.stop
            if guard.stop is not None:
                raise self._failure(guard.stop) from guard.stop

    def _with_margins(self) -> Outcome:
        self._keep(with_margins(self._outcome))
        return self._outcome

    def _keep(self, outcome: Outcome) -> None:
        """Keep loss and leeway, so that `sites` and `to_dict` agree with the files."""
        self._outcome = outcome
        vars(self).pop("sites", None)

    def _failure(self, cause: BaseException) -> RunError:
        """Return the error that tells of `cause`, and carries this solution."""
        error = RunError(describe(cause))
        error.solution = self
        return error
