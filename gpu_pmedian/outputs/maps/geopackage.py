"""solution.gpkg: the layers sites, allocation, catchments, leeway and districts, in the demand file's system."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely
from pyogrio import raw, read_info
from pyogrio.errors import DataLayerError, DataSourceError

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.model import Outcome
from gpu_pmedian.inputs.gdal_paths import literal
from gpu_pmedian.outputs.maps.outlines import by_district, valid
from gpu_pmedian.outputs.maps.plane import convert
from gpu_pmedian.outputs.record.places import district_columns
from gpu_pmedian.outputs.record.tables import FORMAT_VERSION, allocation_columns, leeway_columns, site_columns

if TYPE_CHECKING:
    from pyproj import CRS

    from gpu_pmedian.outputs.maps.scene import Scene

Layer = tuple[Array, dict[str, Array]]
"""Geometries and their columns."""


def write_geopackage(outcome: Outcome, scene: Scene, path: Path) -> None:
    crs = outcome.data.crs
    write_layer(path, "sites", "Point", *point_layer(site_columns(outcome)), crs)
    write_layer(path, "allocation", "Point", *point_layer(allocation_columns(outcome)), crs)
    write_layer(path, "catchments", "MultiPolygon", *catchment_layer(outcome, scene), crs)
    if outcome.leeway is not None:
        write_layer(path, "leeway", "Point", *point_layer(leeway_columns(outcome)), crs)
    if (districts := district_layer(outcome)) is not None:
        write_layer(path, "districts", "MultiPolygon", *districts, crs)


def point_layer(columns: dict[str, Array]) -> Layer:
    """A row whose place is unknown is kept, without a geometry."""
    x, y = (columns.get(axis, np.full(len(columns["id"]), np.nan)) for axis in "xy")
    points = shapely.points(x, y)
    points[~np.isfinite(x + y)] = None
    return points, {name: column for name, column in columns.items() if name not in ("x", "y")}


def catchment_layer(outcome: Outcome, scene: Scene) -> Layer:
    shapes = shapely.transform(scene.catchments, lambda xy: convert(xy, scene.plane.crs, outcome.data.crs))
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)  # rounding can fold the shortest edges
    shapes[broken] = shapely.buffer(shapes[broken], 0)
    return shapes, point_layer(site_columns(outcome))[1]


def district_layer(outcome: Outcome) -> Layer | None:
    """None unless the districts are polygons."""
    districts = outcome.data.districts
    if districts is None or districts.area is None:
        return None
    shapes = by_district(districts, valid(districts.area.converted(outcome.data.crs)))
    shapes[shapely.is_empty(shapes)] = None
    return shapes, district_columns(outcome)


def write_layer(path: Path, name: str, kind: str, shapes: Array, columns: dict[str, Array], crs: CRS | None) -> None:
    """Add a layer to a GeoPackage. A failure to write is an OSError, as for any other file."""
    target = literal(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            raw.write(
                target, shapely.to_wkb(shapes), list(columns.values()), list(columns),
                layer=name, driver="GPKG", geometry_type=kind, promote_to_multi=kind.startswith("Multi"),
                crs=None if crs is None else crs.to_wkt(),
                layer_metadata={"format_version": str(FORMAT_VERSION)},
                dataset_options={"VERSION": "1.2"},  # older GIS programs warn about later versions
            )  # fmt: skip
        # GDAL finishes the file as it closes it, and a failure there raises nothing.
        if read_info(target, layer=name, force_feature_count=True)["features"] != len(shapes):
            raise OSError(f"layer {name} of {path.name} is incomplete")
    except (DataLayerError, DataSourceError, RuntimeError) as error:
        raise OSError(f"GDAL could not finish {path.name} ({str(error).rpartition('failed: ')[2]})") from error
