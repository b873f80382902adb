import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.outputs.words import places as words
from gpu_pmedian_cli.finish import summary
from tests.area_cases import box, distances, local, places, polygons, town
from tests.road_cases import UTM

NAMES = ["=West", "<b>East</b> $x$", "Sea"]
WARDS = polygons(box(0, 0, 2100, 4000), box(2100, 0, 4000, 4000), box(5000, 0, 6000, 900), name=NAMES)
PEOPLE, PLOTS = town(3)
TODAY = ["c0", "c1"]


def problem(**options):
    return gp.Problem.from_points(PEOPLE, candidates=PLOTS, crs=UTM, **{"districts": WARDS} | options)


def ward(frame):
    return np.where(local(frame)[:, 0] < 2100, *NAMES[:2])


def test_the_figures_of_each_district_are_those_of_its_people():
    found = gp.solve(problem(), 4, existing=TODAY, goal="coverage", within=1000, group_columns="population")
    result, far = found.to_dict(), pd.DataFrame(distances(PEOPLE, PLOTS), columns=PLOTS.id)
    for figures, sites in (result, found.sites.id), (result["existing"], TODAY):
        trip = far[sites].min(axis=1)
        for name in NAMES[:2]:
            own, mine = figures["districts"][name], ward(PEOPLE) == name
            each = np.sort(np.repeat(trip[mine], PEOPLE.population[mine]))
            assert set(own) == {*figures["groups"]["population"], "sites"}
            assert own["sites"] == (ward(PLOTS[PLOTS.id.isin(sites)]) == name).sum() and own["weight"] == len(each)
            assert own["covered_share"] == pytest.approx((each <= 1000).mean())
            expected = [each.mean(), each[(len(each) - 1) // 2], each[int(np.ceil(0.95 * len(each))) - 1], each[-1]]
            assert list(own["trips"].values()) == pytest.approx(expected)
        assert figures["districts"]["Sea"]["weight"] == 0 and figures["districts"]["Sea"]["trips"]["mean"] is None
    assert found.districts == result["districts"]
    assert list(found.allocation)[-2:] == ["district", "existing_cost"]
    assert found.allocation.district.tolist() == ward(PEOPLE).tolist()
    assert found.allocation.existing_cost.tolist() == pytest.approx(far[TODAY].min(axis=1).tolist())
    assert found.sites.district.tolist() == ward(found.sites).tolist()


def test_split_demand_counts_by_its_shares():
    found = gp.solve(problem(), 3, existing=TODAY, capacity=PEOPLE.population.sum() / 2, split=True)
    rows, result = found.allocation, found.to_dict()
    assert rows.weight @ rows.existing_cost == pytest.approx(result["existing"]["objective"])
    for name, own in rows.groupby("district"):
        assert found.districts[name]["weight"] == pytest.approx(PEOPLE.population[ward(PEOPLE) == name].sum())
        assert found.districts[name]["trips"]["mean"] == pytest.approx(np.average(own.cost, weights=own.weight))


def test_the_files(tmp_path):
    flood = tmp_path / "private" / "flood.gpkg"
    flood.parent.mkdir()
    polygons(box(900, 0, 1600, 4000)).to_file(flood)
    found = gp.solve(problem(districts=WARDS.to_crs(4326), sites_not_in=flood), 4, existing=TODAY)
    found.save(out := tmp_path / "out")
    table, layer = pd.read_csv(out / "districts.csv"), gpd.read_file(out / "solution.gpkg", layer="districts")
    assert table.district.tolist() == [NAMES[1], "'=West", "Sea"] and layer.district.tolist() == list(found.districts)
    assert layer.crs == UTM and layer.area.tolist() == pytest.approx([7.6e6, 8.4e6, 9e5], rel=1e-3)
    assert table.sites.sum() == 4 and table.existing_sites.sum() == 2
    assert table.weight[:2] @ table.mean_cost[:2] == pytest.approx(found.objective)
    assert found.to_geopandas("districts").sites.tolist() == table.sites.tolist()
    assert list(pd.read_csv(out / "sites.csv"))[-1] == "district"
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "No new site may lie in flood.gpkg." in report and "private" not in report and "<b>East" not in report
    scene = json.loads(report.partition('id="scene">')[2].partition("</script>")[0])
    assert [own["label"] for own in scene["outlines"]] == ["No new site here", "District"]
    again = gp.solve(problem(districts=out / "solution.gpkg"), 4)
    assert list(again.districts) == list(found.districts)


def test_an_old_table_of_districts_goes_but_a_users_own_stays(tmp_path):
    plain = gp.solve(problem(districts=None), 2)
    gp.solve(problem(), 2).save(tmp_path)
    plain.save(tmp_path)
    assert not (tmp_path / "districts.csv").exists()
    WARDS.to_wkt().to_csv(own := tmp_path / "districts.csv", index=False)
    before = own.read_bytes()
    plain.save(tmp_path)
    with pytest.raises(InputError, match="is an input"):
        gp.solve(problem(districts=own), 2).save(tmp_path)
    assert own.read_bytes() == before


def test_the_summary_says_who_gains_and_who_loses():
    people = places([(0, 0), (3000, 0), (9000, 0)], "h", population=[1, 9, 5], ward=["A", "B", "C"])
    wards = gp.Problem.from_points(people, crs=UTM, districts="ward")
    result = gp.solve(wards, 2, existing=["h0", "h2"], close=1).to_dict()
    note = "The mean trip falls in B, from 3.0 km to 0 m. The mean trip rises in A, from 0 m to 3.0 km."
    assert words.district_note(result) == note and note in summary(result)
    header, rows = words.district_table(result)
    assert [[row[header.index(name)] for name in ("Sites", "Change in mean")] for row in rows] == [
        ["1 → 0", ""],
        ["0 → 1", "-100.0%"],
        ["1", "none"],
    ]
    covered = gp.solve(wards, 2, existing=["h2"], goal="coverage", within=100).to_dict()
    assert words.district_note(covered) == "The share covered rises in B, from 0% to 100%."
    alone = gp.evaluate(wards, ["h0"]).to_dict()
    assert words.district_note(alone) == "By district, the mean trip runs from 0 m in A to 9.0 km in C."
