import itertools

import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import dijkstra

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Places
from tests.road_cases import ORIGIN, between, costs, load_roads, points, roads, warned


def named(*ids):
    return Places(np.array(ids, dtype=object))


def lattice(rng, east):
    """Return the segments of a town of 4 x 4 junctions, and their directions. Its edge is a two-way ring."""
    xy = np.stack(np.meshgrid(*[np.arange(4) * 600.0] * 2), axis=-1) + rng.uniform(-50, 50, (4, 4, 2)) + (east, 0)
    lines, oneway = [], []
    for grid, row in itertools.product((xy, xy.transpose(1, 0, 2)), range(4)):
        way = 0 if row in (0, 3) else rng.integers(-1, 2)
        lines += list(itertools.pairwise(grid[row]))
        oneway += [way] * 3
    return lines, oneway


@pytest.mark.parametrize("direction", ["to-site", "from-site"])
@pytest.mark.parametrize("seed", range(4))
def test_the_sweep_equals_dijkstra_with_split_segments_and_islands(seed, direction):
    rng = np.random.default_rng(seed)
    towns = [lattice(rng, east) for east in (0, 5000)]
    lines, oneway = (towns[0][part] + towns[1][part] for part in (0, 1))
    kmh = rng.integers(10, 90, (2, len(lines)))
    on, share = rng.integers(len(lines), size=70), rng.choice([0, *np.linspace(0.2, 0.8, 9)], 70)
    xy = np.array([lines[k][0] + own * (lines[k][1] - lines[k][0]) for k, own in zip(on, share, strict=True)])

    number, minutes = {}, np.full((120, 120), np.inf)
    for k, (start, stop) in enumerate(lines):
        along = [start, *(start + own * (stop - start) for own in np.unique(share[on == k]) if own), stop]
        for one, two in itertools.pairwise(along):
            a, b = (number.setdefault(tuple(each), len(number)) for each in (one, two))
            there, back = np.hypot(*(one - two)) * 0.06 / kmh[:, k]
            minutes[a, b], minutes[b, a] = there if oneway[k] >= 0 else np.inf, back if oneway[k] <= 0 else np.inf
    node = [number[tuple(each)] for each in xy]
    expected = dijkstra(minutes if direction == "to-site" else minutes.T)[np.ix_(node[:40], node[40:])]

    frame = roads(*map(np.array, lines), oneway=oneway, ab_speed=kmh[0], ba_speed=kmh[1])
    data = load_roads(frame, points(*xy[:40]), candidates=points(*xy[40:60]), cost="time", direction=direction)
    data = data.add_candidates(data, Places(np.array(list("abcdefghij"), dtype=object), ORIGIN + xy[60:]))[0]
    assert np.isinf(expected).any() and len(data.islands) == 1 and not data.moved.any()
    assert costs(data) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("direction", ["to-site", "from-site"])
@pytest.mark.parametrize("seed", range(4))
def test_destination_only_roads_are_used_at_the_ends_of_a_trip_only(seed, direction):
    rng = np.random.default_rng(seed)
    lines, oneway = lattice(rng, 0)
    inner = np.array([k // 3 % 4 in (1, 2) for k in range(len(lines))])
    xy, ends = np.unique(np.reshape(lines, (-1, 2)), axis=0, return_inverse=True)
    ends, ring = ends.reshape(-1, 2), np.zeros(16, dtype=bool)
    ring[ends[~inner]] = True
    # Three copies of the town: before the ring, on it, and after it. No inner street leads from the ring to the ring.
    graph = np.full((3, 16, 3, 16), np.inf)
    for (a, b), way, restricted in zip(ends, oneway, inner, strict=True):
        for tail, head in [(a, b)] * int(way >= 0) + [(b, a)] * int(way <= 0):
            metres = np.hypot(*(xy[a] - xy[b]))
            if not restricted:
                graph[1, tail, 1, head] = metres
            elif ring[tail]:
                graph[1, tail, 2, head] = metres
            else:
                graph[0, tail, int(ring[head]), head] = metres
                graph[2, tail, 2, head] = metres if not ring[head] else np.inf
    far = dijkstra(graph.reshape(48, 48)).reshape(3, 16, 3, 16)
    expected = far[ring.astype(int), np.arange(16)].min(axis=1)

    tags = {"highway": "residential", "motor_vehicle": np.where(inner, "destination", ""), "oneway": oneway}
    found = between(roads(*map(np.array, lines), **tags), points(*xy), direction=direction)
    assert found == pytest.approx(expected if direction == "to-site" else expected.T, rel=1e-5)


def test_a_public_street_behind_a_destination_only_one_is_reached_but_is_no_short_cut():
    ring = [(0, 0), (0, 900), (100, 900), (200, 900), (300, 900), (300, 0)]
    chord = [[(0, 0), (100, 0)], [(100, 0), (200, 0)], [(200, 0), (300, 0)]]
    lines = roads(ring, *chord, highway="residential", access=[None, "destination", None, "destination"])
    found = between(lines, points((0, 0), (300, 0), (200, 0), (50, 0)))
    assert found[0].tolist() == found[:, 0].tolist() == [0, 2100, 200, 50]


def test_a_split_point_has_a_stable_id_and_is_a_candidate_only_among_all():
    street, farm = roads([(0, 0), (1000, 0)], [(1000, 0), (0, 0)], oneway=1), points((300.25, 10))
    assert load_roads(street, farm).candidates.ids.tolist() == ["n0-0", "n0-1"]
    assert load_roads(street, farm, candidates="all").candidates.ids.tolist() == ["n0-0", "n0-1", "n0-0_300.25_n0-1"]
    other = load_roads(street, points((700.25, 0)))
    data, positions = other.add_candidates(other, named("n0-0_300.25_n0-1"))
    assert costs(data)[0, positions] == pytest.approx([400]) and data.counts["nodes"] == 2
    assert (data.candidates.xy[positions] - ORIGIN).tolist() == [[300.25, 0]]
    for wrong in ("n0-0_1000.01_n0-1", "n0-0_3.00_n0-0", "n0-0_3.00_n9-0", "n9-0_3.00_n0-0"):
        with pytest.raises(InputError, match="has the id"):
            other.add_candidates(other, named(wrong))


TOWN = roads(
    [(0, 0), (1000, 0), (2000, 0)],
    [(2000, 0), (2000, 600)],
    [(2000, 600), (2000, 1200), (2000, 1800)],
    [(2000, 1800), (1000, 1800)],
    [(2000, 1800), (3000, 1800)],
    highway=["motorway", "motorway_link", "primary", "residential", "primary"],
    oneway="no",
    tunnel=[None, None, "yes", None, None],
    name=[None, None, "Tunnel", "Mill Lane", "High Street"],
)
HOMES = points((1000, 1800), (3000, 1800))


def spots(data):
    return sorted(map(tuple, (data.candidates.xy - ORIGIN).tolist()))


def test_candidates_touch_an_ordinary_road_or_those_that_are_asked_for():
    data = load_roads(TOWN, HOMES, levels="all")
    assert spots(data) == spots(load_roads(TOWN, HOMES, candidates="all")) == [(x, 1800) for x in (1000, 2000, 3000)]
    assert list(data.levels) == [1, 2] and warned(data, "level 0 (motorway)", "--sites-where all")
    assert len(spots(load_roads(TOWN, HOMES, sites_where="all"))) == 8
    assert spots(load_roads(TOWN, HOMES, sites_where="name LIKE 'Mill%'")) == [(1000, 1800), (2000, 1800)]
    assert len(spots(load_roads(TOWN, HOMES, sites_where="name LIKE 'Mill%'", candidates=HOMES))) == 2
    assert warned(load_roads(TOWN[:1], points((0, 0))), "nothing but motorways")
    for options, message in [
        ({"level": 0}, "level 0.*--sites-where all"),
        ({"sites_where": "name = 'x'"}, "no road meets --sites-where"),
        ({"sites_where": "width > 3"}, "--sites-where.*no such column.*tunnel"),
    ]:
        with pytest.raises(InputError, match=message):
            load_roads(TOWN, HOMES, **options)


def test_a_site_of_an_earlier_result_stays_on_its_motorway(tmp_path):
    earlier = gp.evaluate(gp.Problem.from_roads(TOWN, HOMES, sites_where="all"), ["n0-1"])
    earlier.sites.to_csv(path := tmp_path / "sites.csv", index=False)
    assert gp.evaluate(gp.Problem.from_roads(TOWN, HOMES), path).objective == earlier.objective == 2 * 3800
    assert costs(load_roads(TOWN, HOMES, candidates=path)).tolist() == [[3800], [3800]]
    assert costs(load_roads(TOWN, HOMES, candidates=points((1000, 0)))).tolist() == [[0], [2000]]


def test_sites_are_named_after_their_streets():
    data = load_roads(TOWN, HOMES)
    data = data.add_candidates(
        data, Places(np.array(["inn", "n0-0"], dtype=object), np.add(ORIGIN, [(1500, 1810), (0, 0)]))
    )[0]
    names = data.name_sites(np.array([4, 0, 1, 2, 3]))
    assert names == [None, "High Street / Mill Lane", "Mill Lane", "High Street", "Mill Lane"]


@pytest.mark.parametrize("name", ["Helsinki.osm.pbf", "isle-of-man.osm.pbf", "liechtenstein.osm.pbf"])
def test_on_real_extracts_every_candidate_touches_an_ordinary_road(data_dir, name):
    import osmium

    ordinary, places = set(), []
    for way in (
        osmium.FileProcessor(data_dir / "osm" / name).with_locations().with_filter(osmium.filter.KeyFilter("highway"))
    ):
        special = way.tags["highway"] == "motorway" or way.tags["highway"].endswith("_link")
        if way.is_way() and not special and way.tags.get("bridge", "no") == way.tags.get("tunnel", "no") == "no":
            ordinary.update(f"n{node.ref}" for node in way.nodes)
            places += [(node.lon, node.lat) for node in [way.nodes[0]] if node.location.valid()]
    homes = points(*np.zeros((len(places), 2))).set_geometry(shapely.points(places), crs=4326)
    ids = load_roads(data_dir / "osm" / name, homes, grid=100).candidates.ids
    assert len(ids) > 50 and {text.partition("b")[0] for text in ids} <= ordinary
