"""The further columns of places stay with their places, and the notes on reading with the problem."""

import logging
import pickle

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.assemble.amounts.capacities import look_up
from gpu_pmedian.assemble.sites import find_sites
from gpu_pmedian.defending.groups import read_groups
from gpu_pmedian.inputs.places import attributes
from gpu_pmedian.options.capacities import CapacityOptions
from gpu_pmedian.options.solving import SolveOptions
from gpu_pmedian.solving.asking import ask

PEOPLE = pd.DataFrame({"id": ["a", "b"], "x": [0, 9], "y": [0, 9], "population": [5, 6], "old": [1, 2]})
SITES = "id;x;y;beds\nB;1;1;1,5\nB;1;1;1,5\nA;2;2;\nC;3;3;30\n"


@pytest.fixture(params=[0, attributes.KEPT_BYTES])
def sites(request, tmp_path, monkeypatch):
    monkeypatch.setattr(attributes, "KEPT_BYTES", request.param)
    (tmp_path / "sites.csv").write_text(SITES)
    return tmp_path / "sites.csv"


def test_columns_follow_candidates_that_are_merged_and_appended(sites):
    old = pd.DataFrame(
        {"id": ["N", "C", "M"], "x": [4, 3, 5], "y": [4, 3, 5], "existing": list("YYN"), "beds": [7, 8, 9]}
    )
    found = find_sites(gp.Problem.from_points(PEOPLE, sites)._data, old, existing=True)
    numbers = pickle.loads(pickle.dumps(found.data.candidates.numbers))
    np.testing.assert_array_equal(numbers("Beds", "--capacity"), [1.5, np.nan, 30, np.nan])
    assert (found.positions.tolist(), found.numbers("beds", None).tolist()) == ([3, 2], [7, 8])
    assert found.data.demand.numbers("old", "--load-column").tolist() == [1, 2]
    assert numbers("rent", None) is None
    with pytest.raises(gp.InputError, match="no column 'rent'; give --capacity one of"):
        numbers("rent", "--capacity")


def test_columns_follow_the_places_of_a_matrix(sites):
    costs = pd.DataFrame(np.eye(2, 3), ["b", "a"], ["A", "B", "C"])
    data = gp.Problem.from_matrix(costs, demand=PEOPLE, candidates=sites)._data
    assert dict(zip(data.demand.ids, data.demand.numbers("old", "-"), strict=True)) == {"a": 1, "b": 2}
    assert list(data.candidates.ids) == ["B", "A", "C"]
    np.testing.assert_array_equal(data.candidates.numbers("beds", "-"), [1.5, np.nan, 30])


def test_a_large_file_that_changed_is_not_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr(attributes, "KEPT_BYTES", 0)
    (tmp_path / "sites.csv").write_text(SITES)
    numbers = gp.Problem.from_points(PEOPLE, tmp_path / "sites.csv")._data.candidates.numbers
    (tmp_path / "sites.csv").write_text(SITES + "D;4;4;4\n")
    with pytest.raises(gp.InputError, match="was changed"):
        numbers("beds", "--capacity")


def test_notes_reach_the_problem_and_leave_the_logger_as_it_was(caplog):
    logger = logging.getLogger("gpu_pmedian")
    before = logger.level, list(logger.filters)
    assert "weights from 'population'" in gp.Problem.from_points(PEOPLE)._data.reading[0]
    assert not caplog.records
    assert (logger.level, logger.filters) == before


def write(tmp_path, content, name="sites.csv"):
    (tmp_path / name).write_text(content)
    return tmp_path / name


@pytest.mark.parametrize(
    ("cells", "doubt"),
    [
        (["2.000", "900", "2.500"], "thousands"),
        (["1.234", "950", "12"], "thousands"),
        (["1.200", "80", "12"], "thousands"),
        (["2.000", "1.250", "2.500"], "thousands"),
        (["0", "0", "0"], "every value is 0"),
        (["1.234", "7.891", "12"], None),
        (["433.000", "129.000", "12.000"], None),
        (["2000", "900", "2.500"], None),
    ],
)
def test_every_amount_earns_the_doubts_that_a_weight_does(tmp_path, cells, doubt):
    rows = "".join(f"s{at},{at}.25,0.5,{cell},{at + 5}\n" for at, cell in enumerate(cells))
    path = write(tmp_path, "id,x,y,amount,weight\n" + rows)
    data = gp.Problem.from_points(path)._data
    found = [
        ask(data, SolveOptions(opening_cost="amount"))[0].warnings,
        look_up(CapacityOptions(capacity="amount"), data, 3, [])[0].warnings,
        look_up(CapacityOptions(capacity=9, load_column="amount"), data, 3, [])[0].warnings,
        read_groups(data, ["amount"])[1],
    ]
    if cells[0] != "0":  # weights of 0 are refused
        found.append(gp.Problem.from_points(path, weight_column="amount").warnings)
    for warnings in found:
        assert [doubt in text for text in warnings if "'amount'" in text] == [True] * bool(doubt)


UNITS = "name,x,y,capacity,rooms\nWest,0,0,15,1\nWest,0,0,25,2\nEast,9,9,10,3\nEast,9,9,10,\n"


def test_rows_that_differ_in_a_capacity_are_no_copies(tmp_path):
    path = write(tmp_path, UNITS)
    candidates = gp.Problem.from_points(PEOPLE, path)._data.candidates
    assert list(candidates.ids) == ["West", "West (2)", "East"]
    assert [candidates.numbers(name, "-").tolist() for name in ("capacity", "rooms")] == [[15, 25, 10], [1, 2, 3]]
    data = gp.Problem.from_points(PEOPLE)._data
    assert len(find_sites(data, path).positions) == 2
    assert find_sites(data, path, columns=["Capacity"]).numbers("capacity", None).tolist() == [15, 25, 10]


def test_a_column_in_which_merged_rows_differ_is_refused(tmp_path):
    path = write(tmp_path, UNITS.replace("capacity", "slots"))
    costs = pd.DataFrame([[1, 2], [4, 3]], ["a", "b"], ["West", "East"])
    for problem in gp.Problem.from_points(PEOPLE, path), gp.Problem.from_matrix(costs, candidates=path):
        with pytest.raises(gp.InputError, match=r"'West' in rows that differ in 'slots' \(15 and 25\)"):
            problem._data.candidates.numbers("slots", "--capacity")
