"""A budget that is too small is refused before the roads are read, and one that is enough changes nothing."""

import re

import geopandas as gpd
import numpy as np
import pytest
import shapely

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.sizes import parse_size
from gpu_pmedian.inputs.roads import allowance, read
from gpu_pmedian.inputs.roads.allowance import LIBRARY_BYTES, SEGMENT_BYTES, Allowance
from gpu_pmedian.inputs.roads.forecast import forecast_segments
from gpu_pmedian.inputs.roads.options import ReadOptions
from tests.inputs.roads.test_pbf import write_town
from tests.road_cases import ORIGIN, UTM


@pytest.fixture(scope="module")
def streets():
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 12, 3000)
    xy = ORIGIN + rng.uniform(0, 1e4, (sizes.sum(), 2))
    lines = shapely.linestrings(xy, indices=np.repeat(np.arange(len(sizes)), sizes))
    return gpd.GeoDataFrame({"lanes": np.arange(len(sizes))}, geometry=lines, crs=UTM), int((sizes - 1).sum())


@pytest.fixture(autouse=True)
def no_floor(monkeypatch):
    monkeypatch.setattr(allowance, "FEW_SEGMENTS", 0)


def room_for(segments):
    return Allowance(LIBRARY_BYTES + SEGMENT_BYTES * segments, held=0)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "fgb", "parquet", "geojson"])
def test_a_file_is_refused_unread_and_the_advice_is_enough(tmp_path, monkeypatch, streets, suffix):
    (frame, segments), path = streets, tmp_path / f"roads.{suffix}"
    frame.to_parquet(path, row_group_size=700) if suffix == "parquet" else frame.to_file(path)
    assert (0.2 if suffix == "geojson" else 0.8) * segments < forecast_segments(path, ReadOptions()) <= segments
    with monkeypatch.context() as patch:
        patch.delattr(read, "_read_table")
        with pytest.raises(InputError, match=rf"roads\.{suffix} needs about .* Give --memory") as refusal:
            read.read_roads(path, ReadOptions(), room_for(segments // 5))
    advice = parse_size(re.search(r"Give --memory (\S+)\.", str(refusal.value))[1])
    for enough in Allowance(advice, held=0), room_for(segments):
        assert len(read.read_roads(path, ReadOptions(), enough).feature_ids) == len(frame)


def test_only_the_roads_that_are_chosen_count(tmp_path, streets):
    frame, segments = streets
    frame.to_file(path := tmp_path / "roads.gpkg")
    assert len(read.read_roads(path, ReadOptions(where="lanes < 100"), room_for(segments // 5)).feature_ids) == 100
    with pytest.raises(InputError, match="Give --memory"):
        read.read_roads(path, ReadOptions(where="lanes > 100"), room_for(segments // 5))


def test_a_pbf_is_refused_before_its_nodes_are_read(tmp_path, monkeypatch):
    path = write_town(tmp_path / "a.pbf", 0)
    monkeypatch.delattr("gpu_pmedian.inputs.roads.osm.blocks.Block.nodes")
    with pytest.raises(InputError, match=r"a\.pbf needs about"):
        read.read_roads(path, ReadOptions(), room_for(5))
