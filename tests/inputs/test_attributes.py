"""The further columns of places stay with their places, and the notes on reading with the problem."""

import logging
import pickle

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.assemble.sites import find_sites
from gpu_pmedian.inputs.places import attributes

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
