"""Population grids as GeoTIFF: a demand point at the centre of each cell that has people."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_pmedian.base.arrays import Array
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs import ids, limits
from gpu_pmedian.inputs.crs import parse_crs
from gpu_pmedian.inputs.places.points import Points
from gpu_pmedian.inputs.tables import names

if TYPE_CHECKING:
    from pyproj import CRS

log = logging.getLogger("gpu_pmedian")

_WINDOW_CELLS = 1 << 22
_BLOCK_CELLS = 1 << 28


def read_raster(source: Any, layer: str | None, band: str | None, crs: CRS | None) -> Points:
    """Read the cells that are above zero. The layer or the weight column names a band, by number or description."""
    path = limits.check_file(source)
    try:
        import rasterio
    except ImportError as error:
        raise InputError(f"{path} is a raster; to read it, run pip install 'gpu-pmedian[raster]'.") from error
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=64 << 20):
            warnings.simplefilter("ignore")  # about a missing position, which is refused below
            with rasterio.open(path.resolve(), driver="GTiff") as grid:
                return _read(grid, path, _choose_band(grid, layer or band, path), crs)
    except InputError:
        raise
    except (rasterio.errors.RasterioError, OSError, ValueError) as error:
        raise limits.damaged(path, error) from error


def _choose_band(grid: Any, wanted: str | None, path: Path) -> int:
    bands = {band: title or str(band) for band, title in enumerate(grid.descriptions, 1)}
    if wanted is None:
        fitting = [band for band, title in bands.items() if len(bands) == 1 or names.is_weight(title)]
    else:
        fitting = [band for band, title in bands.items() if str(wanted).casefold() in (str(band), title.casefold())]
    if len(fitting) != 1:
        raise InputError(f"{path}: choose a band with --weight-column, one of {ids.listing(list(bands.values()), 20)}.")
    return fitting[0]


def _read(grid: Any, path: Path, band: int, crs: CRS | None) -> Points:
    limits.check_count(grid.width * grid.height, limits.RASTER_CELLS, "cells", path)
    limits.check_count(int(np.prod(grid.block_shapes[band - 1])), _BLOCK_CELLS, "cells in one block", path)
    limits.check_count(grid.width, _WINDOW_CELLS, "columns", path)
    if grid.transform.is_identity or not np.isfinite(grid.transform[:6]).all():
        raise InputError(f"{path} is a picture without a position on the map; export it as a GeoTIFF.")
    parts, count = [], 0
    for part in _inhabited(grid, path, band):
        parts.append(part)
        count += len(part[0])
        limits.check_count(count, limits.POINTS, "or more inhabited cells", path)
    if not count:
        raise InputError(f"{path} has no cell above zero in band {band}; check that it is the population grid.")
    rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
    a, b, c, d, e, f = grid.transform[:6]
    xy = np.column_stack([a * (columns + 0.5) + b * (rows + 0.5) + c, d * (columns + 0.5) + e * (rows + 0.5) + f])
    labels = ids.id_array(f"r{row}c{column}" for row, column in zip(rows.tolist(), columns.tolist(), strict=True))
    log.info(
        "%s: %s cells with people; weights from band %d, %s in all.", path, f"{count:,}", band, f"{weights.sum():,.0f}"
    )
    own = parse_crs(grid.crs.to_wkt()) if grid.crs else None
    return Points(str(path), labels, xy, own or crs, weights, files=tuple(map(Path, grid.files)))


def _inhabited(grid: Any, path: Path, band: int) -> Iterator[tuple[Array, Array, Array]]:
    step = _WINDOW_CELLS // grid.width
    for top in range(0, grid.height, step):
        cells = grid.read(band, window=((top, min(top + step, grid.height)), (0, grid.width)), masked=True)
        values = (cells.astype(np.float64) * grid.scales[band - 1] + grid.offsets[band - 1]).filled(0)
        values[np.isnan(values)] = 0
        full = np.iinfo(cells.dtype).max if cells.dtype.kind in "iu" and cells.dtype.itemsize > 1 else np.inf
        wrong = (values < 0) | (values > 1e30) | (cells.filled(0) == full)
        if wrong.any():
            row, column = divmod(int(wrong.argmax()), grid.width)
            raise InputError(
                f"{path}, row {top + row}, column {column}: {values[row, column]:g} is not a number of people; "
                "if it stands for no data, set it as the raster's no-data value."
            )
        rows, columns = np.nonzero(values)
        yield rows + top, columns, values[rows, columns]
