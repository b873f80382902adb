"""The network and the places of the user's files: from the cache, or else read. Only then are the readers imported."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from gpu_pmedian.assemble.cache.files import Content, Reading, read_and_keep, recall_reading
from gpu_pmedian.assemble.cache.steps import Cache
from gpu_pmedian.assemble.roads.roads import Repairs, Roads
from gpu_pmedian.base.arrays import Array, Floats
from gpu_pmedian.base.columns import Numbers
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.inputs.roads.allowance import Allowance
from gpu_pmedian.inputs.roads.options import ReadOptions

if TYPE_CHECKING:
    from pathlib import Path

    from pyproj import CRS

_ANY_DEMAND = "any"
"""In a key, in place of the demand's system, where the roads did not have to borrow it."""


@dataclass(frozen=True, kw_only=True)
class PlaceFile:
    """A file or a frame of places, and how to read it."""

    source: Any
    crs: CRS | None
    is_demand: bool = False
    layer: str | None = None
    weight_column: str | None = None
    skip_unplaced: bool = False

    def points(self, cache: Cache) -> Points:
        """Return the places."""
        content = Content.of(self.source) if cache.is_used else None
        if content is None:
            return self.read()
        options = repr([self.layer, self.weight_column, self.skip_unplaced])
        key = cache.key(content.digests, self.crs, self.is_demand, options)
        if found := recall_reading(cache, "places", key, content):
            points, has_numbers = found.value
            again = replace(self, source=content.path.absolute())
            numbers = _FurtherColumns(again, content.digests) if has_numbers else None
            return replace(points, name=found.label, warnings=found.warnings, files=found.files, numbers=numbers)
        fresh: list[Points] = []

        def read() -> Reading:
            fresh.append(points := self.read())
            return Reading((bare(points), points.numbers is not None), points.name, points.warnings, points.files)

        read_and_keep(cache, "places", lambda: key, content, read)
        return fresh[0]

    def read(self) -> Points:
        """Return the places without the cache."""
        from gpu_pmedian.inputs.places.read import read_demand, read_places

        read = (
            partial(read_demand, layer=self.layer, weight_column=self.weight_column) if self.is_demand else read_places
        )
        return read(self.source, crs=self.crs, skip_unplaced=self.skip_unplaced)


@dataclass(frozen=True)
class _FurtherColumns:
    """`Places.numbers` of places that came from the cache."""

    file: PlaceFile
    digests: list[tuple[str, str]]

    def __call__(self, name: str, flag: str | None, warnings: list[str] | None = None) -> Floats | None:
        numbers = self._read()
        return numbers(name, flag, warnings) if numbers else None

    def texts(self, name: str, flag: str | None) -> Array | None:
        numbers = self._read()
        return numbers.texts(name, flag) if numbers else None

    def _read(self) -> Numbers | None:
        content = Content.of(self.file.source)
        if content is None or content.digests != self.digests:
            raise InputError(f"{self.file.source} was changed or moved after it was read; read the problem again.")
        return self.file.read().numbers


def bare(points: Points) -> Points:
    """Return places without their ties to a file, as a cache can hold them."""
    return replace(points, warnings=(), files=(), numbers=None)


@dataclass(kw_only=True)
class RoadFile:
    """Roads and how to build them; afterwards, what came of that."""

    source: Any
    options: ReadOptions
    repairs: Repairs
    crs: CRS | None
    needs_order: bool  # levels were asked for
    allowance: Allowance

    key: str = ""  # stands for the network in the keys of later steps
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    building_seconds: float = 0.0
    _borrows_crs: bool = False

    def roads(self, cache: Cache, demand_crs: CRS | None) -> Roads:
        """Return all the roads that the mode may use."""
        content = Content.of(self.source) if cache.is_used else None
        if content is None:
            reading = self._read(demand_crs)
            self.key = cache.key(reading.value)
        else:
            reading = self._through(cache, content, demand_crs)
        self.warnings, self.files = reading.warnings, reading.files
        if self.needs_order:
            reading.value.classes.require_order(reading.label)
        return replace(reading.value, label=reading.label)

    def _through(self, cache: Cache, content: Content, demand_crs: CRS | None) -> Reading:
        options = repr({**vars(self.options), "mode": self.options.mode.name})
        own, borrowing = (
            cache.key(content.digests, options, self.repairs, self.crs, system) for system in (_ANY_DEMAND, demand_crs)
        )
        for known in own, borrowing:
            if found := recall_reading(cache, "network", known, content):
                self.key = known
                self.allowance.check(len(found.value.network.ends), found.label)
                return found

        def key() -> str:
            return borrowing if self._borrows_crs else own

        reading = read_and_keep(cache, "network", key, content, lambda: self._read(demand_crs))
        self.key = key() if content.covers(reading) else cache.key(reading.value)
        return reading

    def _read(self, demand_crs: CRS | None) -> Reading:
        from gpu_pmedian.assemble.roads.build import build_roads
        from gpu_pmedian.inputs.roads.read import read_roads, settle_crs

        lines = read_roads(self.source, self.options, self.allowance)
        warnings, self._borrows_crs = list(lines.warnings), lines.crs is None and self.crs is None
        lines = settle_crs(lines, self.crs, demand_crs, warnings)
        began = time.perf_counter()
        roads = build_roads(lines, self.options, self.repairs, warnings, needs_order=self.needs_order)
        self.building_seconds = time.perf_counter() - began
        return Reading(roads, roads.label, tuple(warnings), lines.files)
