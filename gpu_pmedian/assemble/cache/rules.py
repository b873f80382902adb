"""What a step's result depends on beside its arguments: the code, the libraries, and their settings."""

from __future__ import annotations

import hashlib
import os
from functools import cache
from importlib import metadata
from pathlib import Path

from pyproj import datadir

from gpu_pmedian.base.version import __version__

_LAYERS = ("base", "network", "inputs", "assemble")
_LIBRARIES = (
    *("numpy", "numba", "scipy", "pandas", "pyarrow", "pyogrio", "pyproj", "shapely", "osmium"),
    *("rasterio", "h3", "openpyxl", "charset-normalizer"),
)
_SETTINGS = ("GDAL_", "OGR_", "SHAPE_", "GML_", "OSM_", "PROJ_")
_GRIDS = ("*.tif", "*.gsb", "*.gtx")


def rules() -> list[object]:
    """Return it all, for a digest. An installed grid changes how PROJ shifts a datum."""
    settings = sorted(item for item in os.environ.items() if item[0].startswith(_SETTINGS))
    folders = [*datadir.get_data_dir().split(os.pathsep), datadir.get_user_data_dir()]
    grids = sorted(path.name for folder in folders for pattern in _GRIDS for path in Path(folder).glob(pattern))
    return [*_code(), settings, grids]


@cache
def _code() -> list[str | None]:
    """The rules' version is their source itself, so nobody has to remember to raise a number."""
    package, state = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted(path for layer in _LAYERS for path in (package / layer).rglob("*.py")):
        state.update(path.read_bytes())
    return [__version__, state.hexdigest(), *map(_version, _LIBRARIES)]


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None
