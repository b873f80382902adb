"""Small road inputs, and the costs that come of them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from gpu_pmedian.assemble.roads import load
from gpu_pmedian.base.arrays import LANES, block_count
from gpu_pmedian.options.inputs import RoadInput

ORIGIN = np.array([500_000.0, 6_600_000.0])
UTM = "EPSG:25833"


def roads(*lines, crs=UTM, **columns):
    """A frame of lines, given in metres from ORIGIN."""
    return gpd.GeoDataFrame(geometry=[shapely.LineString(ORIGIN + line) for line in lines], crs=crs).assign(**columns)


def points(*xy, crs=UTM):
    """A frame of points with one person each, given in metres from ORIGIN."""
    columns = {"id": [f"p{index}" for index in range(len(xy))], "population": 1}
    return gpd.GeoDataFrame(pd.DataFrame(columns), geometry=shapely.points(ORIGIN + xy), crs=crs)


def lonlat_points(*xy):
    """The same in longitude and latitude."""
    return points(*np.zeros((len(xy), 2))).set_geometry(shapely.points(xy), crs=4326)


def costs(data):
    """The matrix of demand points by candidates."""
    rows, candidates = data.source.shape
    tiles = np.empty((block_count(rows), candidates, LANES), data.source.dtype)
    data.source.fill(0, tiles, np.empty(tiles.shape[:2], tiles.dtype))
    return tiles.transpose(0, 2, 1).reshape(-1, candidates)[data.rows]


def between(source, places, **options):
    """The costs from each of these places to each."""
    return costs(load_roads(source, places, candidates=places, **options))


def warned(data, *words):
    """Whether one warning has all these words."""
    return any(all(word in warning for word in words) for warning in data.warnings)


def osm_xml(nodes, ways, ways_first=False):
    """An OpenStreetMap document from {id: (lon, lat)} and a list of (node ids, tags)."""
    node_lines = [f'<node id="{name}" lon="{x}" lat="{y}"/>' for name, (x, y) in nodes.items()]
    way_lines = [
        f'<way id="{number}">'
        + "".join(f'<nd ref="{ref}"/>' for ref in refs)
        + "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        + "</way>"
        for number, (refs, tags) in enumerate(ways, 1)
    ]
    body = way_lines + node_lines if ways_first else node_lines + way_lines
    return "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">', *body, "</osm>"])


def load_roads(source, demand, levels=None, **options):
    return load.load_roads(RoadInput(source, demand, **options), levels)
