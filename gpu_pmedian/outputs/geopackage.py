"""solution.gpkg: the layers sites, allocation and catchments, in the demand file's system."""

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
from gpu_pmedian.outputs.plane import convert
from gpu_pmedian.outputs.tables import FORMAT_VERSION, allocation_columns, site_columns

if TYPE_CHECKING:
    from pyproj import CRS

    from gpu_pmedian.outputs.scene import Scene


def write_geopackage(outcome: Outcome, scene: Scene, path: Path) -> None:
    """A row whose place is unknown is kept, without a geometry."""
    crs, sites, allocation = outcome.data.crs, site_columns(outcome), allocation_columns(outcome)
    for name, columns in ("sites", sites), ("allocation", allocation):
        x, y = (columns.pop(axis, np.full(len(columns["id"]), np.nan)) for axis in "xy")
        points = shapely.points(x, y)
        points[~np.isfinite(x + y)] = None
        write_layer(path, name, "Point", points, columns, crs)
    shapes = shapely.transform(scene.catchments, lambda xy: convert(xy, scene.plane.crs, crs))
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)  # rounding can fold the shortest edges
    shapes[broken] = shapely.buffer(shapes[broken], 0)
    write_layer(path, "catchments", "MultiPolygon", shapes, sites, crs)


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
