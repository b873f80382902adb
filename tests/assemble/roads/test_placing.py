import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from gpu_pmedian.base.errors import InputError
from tests.road_cases import ORIGIN, between, load_roads, lonlat_points, points, roads, warned

STREET = roads([(0, 0), (1000, 0), (2000, 0)])
HOMES = points((0, 30), (0, -40), (2000, 0))


def test_points_at_one_node_share_a_row_and_their_access_counts_only_when_asked():
    data = load_roads(STREET, HOMES)
    assert data.rows.tolist() == [0, 0, 1] and data.source.shape[0] == 2
    assert data.access_metres.tolist() == [30, 40, 0] and data.access_cost is None
    assert load_roads(STREET, HOMES, count_access=True).access_cost.tolist() == [30, 40, 0]
    timed = load_roads(STREET, HOMES, count_access=True, cost="time", speeds="default=60,access=6")
    assert timed.access_cost == pytest.approx([0.3, 0.4, 0])


def test_a_tie_in_snapping_does_not_depend_on_the_order_of_the_file():
    for lines in (STREET, roads([(2000, 0), (1000, 0), (0, 0)])):
        assert between(lines, points((500, 0), (2000, 0)), snap="node")[0, 1] == 2000


def test_a_far_point_is_named():
    assert warned(load_roads(STREET, points((0, 0), (5, 0), (0, 9000))), "1 of 3 points", "9.0 km", "p2")


def test_swapped_coordinates_are_refused():
    homes = HOMES.to_crs(4326).geometry
    with pytest.raises(InputError, match="swapped"):
        load_roads(STREET, pd.DataFrame({"lon": homes.y, "lat": homes.x, "population": 1}))
    with pytest.raises(InputError, match="swapped"):
        load_roads(STREET, HOMES, candidates=pd.DataFrame({"x": [ORIGIN[1]], "y": [ORIGIN[0]]}))


@pytest.mark.parametrize("road_system", [25833, 4326])
def test_demand_in_another_system_needs_to_say_so(road_system):
    homes = HOMES.to_crs(25832).geometry
    table = pd.DataFrame({"x": homes.x, "y": homes.y, "population": 1})
    with pytest.raises(InputError, match="--crs"):
        load_roads(STREET.to_crs(road_system), table)
    data = load_roads(STREET.to_crs(road_system), table, crs="EPSG:25832", candidates="all")
    assert data.access_metres == pytest.approx([30, 40, 0], abs=0.02)
    assert data.candidates.xy[2] == pytest.approx([homes.x[2], homes.y[2]], abs=0.002)


@pytest.mark.parametrize("system", [4326, 3857])
@pytest.mark.parametrize("ends", [[(10, 60), (10.1, 60.1)], [(179.99, -17), (-179.99, -17)], [(-10, 50), (30, 55)]])
def test_lengths_are_geodesic_in_degrees_and_web_mercator(ends, system):
    line = roads(np.array(ends) - ORIGIN, crs=4326).to_crs(system)
    expected = Geod(ellps="WGS84").inv(*ends[0], *ends[1])[2]
    assert between(line, lonlat_points(*ends))[0, 1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("system", [32640, "ESRI:54009"])
def test_lengths_are_geodesic_in_a_projection_that_distorts(system):
    assert between(STREET.to_crs(system), HOMES)[0, 2] == pytest.approx(between(STREET.to_crs(4326), HOMES)[0, 2])


def test_an_unknown_datum_shift_earns_a_warning():
    assert warned(load_roads(STREET.to_crs("+proj=utm +zone=33 +ellps=intl"), HOMES), "ballpark")
    assert not load_roads(STREET, HOMES).warnings


def test_roads_that_cover_a_part_of_the_area_earn_a_warning():
    assert warned(load_roads(STREET, points((0, 0), (5, 0), (2600, 0))), "33.3% of the people", "outside the area")
