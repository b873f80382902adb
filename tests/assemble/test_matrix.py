"""Every form of a matrix gives the same costs for the same pair of ids."""

import numpy as np
import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.inputs.matrices import matrix_file
from gpu_pmedian.inputs.tables import delimited
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.outputs.matrix import write_matrix

ROWS, SITES = ["007", "=b", "c"], ["A", "-B"]
COSTS = np.array([[1e-4, 1e7 + 0.25], [np.inf, 2.5], [3, 4]])
WIDE = "id,A,-B\n007,0.0001,10000000.25\n=b,,2.5\nc,3,4\n"
LONG = "origin,site,cost\n007,A,1e-4\nc,-B,4\n007,-B,10000000.25\n=b,-B,2.5\nc,A,3\n"


def write(tmp_path, content, name="costs.csv"):
    (tmp_path / name).write_text(content, encoding="utf-8")
    return tmp_path / name


def costs_of(problem):
    """The costs as the solver gets them, labelled by id."""
    data = problem._data
    rows, count = data.source.shape
    cost = np.empty((-(-rows // 32), count, 32), data.source.dtype)
    data.source.fill(0, cost, np.empty(cost.shape[:2], cost.dtype))
    return pd.DataFrame(cost.transpose(0, 2, 1).reshape(-1, count)[data.rows], data.demand.ids, data.candidates.ids)


def assert_costs(problem):
    assert costs_of(problem).shape == COSTS.shape
    np.testing.assert_array_equal(costs_of(problem).loc[ROWS, SITES], COSTS)


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        WIDE.replace("id,", ",", 1),
        WIDE.replace(",,", ",NaN,"),
        WIDE.replace(",,", ",Inf,"),
        "Travel times\n\n" + WIDE.replace(",", ";").replace(".", ","),
        "A,-B,area\n0.0001,10000000.25,007\n,2.5,=b\n3,4,c\n",
        "id,name,A,-B,remark\n007,Hill,0.0001,10000000.25,ok\n=b,Dale,,2.5,\nc,Dale,3,4,ok\n",
        "id,lon,lat,A,-B,population\n007,1,2,0.0001,10000000.25,1\n=b,1,2,,2.5,1\nc,1,2,3,4,1\n",
        LONG,
        LONG + "=b,A,\nc,A,3\n",
        LONG.replace("origin,site,cost", "from_id,to_id,travel_time"),
        LONG.replace("origin,site,cost", "demand,facility,value"),
    ],
)
def test_forms_of_text(tmp_path, content):
    assert_costs(gp.Problem.from_matrix(write(tmp_path, content)))


def test_frames_and_parquet(tmp_path):
    wide = pd.DataFrame(COSTS, ROWS, SITES)
    long = wide.rename_axis("origin").reset_index().melt("origin", var_name="site", value_name="cost")
    for frame in (wide, wide.rename_axis("area").reset_index(), long, long.set_index(["origin", "site"])):
        assert_costs(gp.Problem.from_matrix(frame))
        frame.to_parquet(tmp_path / "costs.parquet")
        assert_costs(gp.Problem.from_matrix(tmp_path / "costs.parquet"))


@pytest.mark.parametrize("header", [["North site", "South site", "East site"], ["Site A", "Site B", "Site C"], None])
def test_whole_costs_in_a_frame_are_never_taken_for_ids(header):
    for costs in ([[1, 2, 3], [4, 5, 6]], [[1, 1, 3], [1, 2, 6], [2, 1, 6]]):
        frame = pd.DataFrame(costs, columns=header)
        assert costs_of(gp.Problem.from_matrix(frame)).to_numpy().tolist() == costs
        named = frame.set_axis(pd.Index(range(10, 10 + len(costs)), name="parish"))
        assert costs_of(gp.Problem.from_matrix(named)).to_numpy().tolist() == costs


@pytest.mark.parametrize(
    ("content", "costs"),
    [
        ("5,1.5\n2,3\n", [[5, 1.5], [2, 3]]),
        ("5 1.5\n2 3\n", [[5, 1.5], [2, 3]]),
        ("0,1,2\n1,0,1\n2,1,0\n", [[0, 1, 2], [1, 0, 1], [2, 1, 0]]),
        ("0,1\n5,6\n7,8\n", [[5, 6], [7, 8]]),
        (",0,1\n0,5,6\n1,7,8\n", [[5, 6], [7, 8]]),
        ("id,10,20\n1,5,6\n2,7,8\n", [[5, 6], [7, 8]]),
        (
            "id,A,B,C,D\na,1,,,\nb,,2,,\nc,,,3,4\n",
            [[1, *[np.inf] * 3], [np.inf, 2, np.inf, np.inf], [np.inf] * 2 + [3, 4]],
        ),
        ("origin,site,cost\n1,1,0\n1,2,5\n2,1,7\n2,2,0\n", [[0, 5], [7, 0]]),
    ],
)
def test_tables_of_numbers_alone(tmp_path, content, costs):
    assert costs_of(gp.Problem.from_matrix(write(tmp_path, content))).to_numpy().tolist() == costs


@pytest.mark.parametrize("content", [WIDE, LONG, "site,007,=b,c\nA,0.0001,,3\n-B,10000000.25,2.5,4\n"])
def test_rows_meet_the_demand_by_id(tmp_path, content):
    demand = write(tmp_path, "name,code,population\nX,c,30\nY,007,10\nZ,'=b,20\n", "people.csv")
    problem = gp.Problem.from_matrix(write(tmp_path, content), demand=demand)
    assert_costs(problem)
    assert problem.demand.to_numpy().tolist() == [["c", 30], ["007", 10], ["=b", 20]]


def test_ids_that_a_spreadsheet_changed_match_with_a_warning(tmp_path):
    problem = gp.Problem.from_matrix(write(tmp_path, WIDE), demand=pd.DataFrame({"id": ["7", "c"], "weight": [1, 2]}))
    assert costs_of(problem).to_numpy().tolist() == COSTS[[0, 2]].tolist()
    assert "lacks '=b'" in problem.warnings[0] and "'7' and '007'" in problem.warnings[1]
    with pytest.raises(gp.InputError, match="no row for 'd'"):
        gp.Problem.from_matrix(write(tmp_path, WIDE), demand=pd.DataFrame({"id": ["c", "d"], "weight": [1, 2]}))


def test_a_labelled_series_is_matched_by_its_index():
    problem = gp.Problem.from_matrix(pd.DataFrame(COSTS, ROWS, SITES), pd.Series([3, 2, 1], ROWS[::-1]))
    assert_costs(problem)
    assert problem.demand.set_index("id").weight[ROWS].tolist() == [1, 2, 3]


def test_the_weights_of_a_long_file_tell_which_end_is_the_demand(tmp_path):
    content = "distance,name,DestinationName,demand\n1,S1,01,5\n2,S1,02,6\n3,S2,01,5\n4,S2,02,6\n"
    problem = gp.Problem.from_matrix(write(tmp_path, content))
    assert problem.demand.to_numpy().tolist() == [["01", 5], ["02", 6]]
    assert costs_of(problem).to_numpy().tolist() == [[1, 3], [2, 4]]


def test_candidates_choose_and_locate_columns(tmp_path):
    sites = pd.DataFrame({"site": ["-B"], "lon": [10.5], "lat": [60.0]})
    problem = gp.Problem.from_matrix(write(tmp_path, WIDE), candidates=sites)
    assert problem.candidates.to_numpy().tolist() == [["-B", 10.5, 60.0]]
    assert costs_of(problem)["-B"].tolist() == COSTS[:, 1].tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace("2.5", "-1"), "row 3, column '-B': '-1' is a negative"),
        (WIDE.replace("2.5", "far"), "row 3, column '-B': 'far' is not a number"),
        (WIDE.replace("2.5", "1.7e308"), "too large"),
        (WIDE.replace(",4\n", ""), "row 4.*cut short"),
        (WIDE + "c,5,6\n", "rows 4 and 5 are both for 'c'"),
        (WIDE.replace("-B", "A"), "several columns called 'A'"),
        ("north,south\n1,2\n3,4\n", "may hold ids or costs"),
        (LONG + "c,A,9\n", "from 'c' to 'A' is"),
        (LONG.replace("2.5", "-2.5"), "row 5, column 'cost'.*negative"),
        (LONG.replace("origin,site", "one,other"), "origin_column="),
        ("origin,site,distance,time\na,A,1,2\n", "cost_column=, one of 'distance', 'time'"),
        ("origin,site,cost,weight\na,A,1,5\na,B,2,6\nb,A,1,7\n", "row 3, column 'weight'.*differs"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(gp.InputError, match=f"costs.csv.*{message}"):
        gp.Problem.from_matrix(write(tmp_path, content))


@pytest.mark.parametrize(
    ("costs", "weights", "message"),
    [
        ([[1, 2], [3, -4]], None, "row 1, column 1"),
        (np.asfortranarray([[1, -2], [3, 4]]), None, "row 0, column 1"),
        ([[1, -np.inf]], None, "negative"),
        ([[1, 2], [3]], None, "one length"),
        ([1, 2], None, "shape"),
        ([[1, 2]], [1, 2], "one weight for each row"),
        ([[1], [2]], [1, -1], "number 1"),
        ([[1], [2]], [1, np.nan], "number 1"),
        ([[1], [2]], [0, 0], "every weight is 0"),
    ],
)
def test_bad_arrays(costs, weights, message):
    with pytest.raises(gp.InputError, match=message):
        gp.Problem.from_matrix(costs, weights)


@pytest.mark.parametrize(("scale", "sentinel"), [(100, 9999), (50_000, 9999), (100, 1e9), (100, 123_456)])
def test_a_repeated_huge_value_earns_a_warning(scale, sentinel):
    costs = np.random.default_rng(0).random((40, 10)) * scale
    assert not gp.Problem.from_matrix(costs).warnings
    costs[::4, 3] = sentinel
    assert f"{int(sentinel)} in 10 of its cells" in gp.Problem.from_matrix(costs).warnings[0]


def test_npy_is_mapped_and_never_unpickled(tmp_path):
    np.save(tmp_path / "costs.npy", COSTS)
    assert isinstance(gp.Problem.from_matrix(tmp_path / "costs.npy")._data.source._values.array, np.memmap)
    np.save(tmp_path / "objects.npy", COSTS.astype(object))
    with pytest.raises(gp.InputError, match="pickled"):
        gp.Problem.from_matrix(tmp_path / "objects.npy")


@pytest.mark.parametrize("long", [False, True])
def test_large_tables_go_through_a_file_in_batches(tmp_path, monkeypatch, long):
    monkeypatch.setattr(matrix_file, "IN_MEMORY_BYTES", 1000)
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 2000)
    wide = pd.DataFrame(np.random.default_rng(1).random((70, 9)), [f"d{i}" for i in range(70)], list("ABCDEFGHI"))
    pairs = wide.rename_axis(index="origin", columns="site").stack().rename("cost").sample(frac=1, random_state=0)
    (pairs if long else wide).to_csv(tmp_path / "costs.csv")
    problem = gp.Problem.from_matrix(tmp_path / "costs.csv")
    assert isinstance(problem._data.source._values.array, np.memmap)
    np.testing.assert_array_equal(costs_of(problem).loc[wide.index, wide.columns], wide)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".npy"])
def test_our_own_matrix_files_are_read_back(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    write_matrix(gp.Problem.from_matrix(write(tmp_path, WIDE))._data, path, Resources(backend="cpu"))
    demand = pd.DataFrame({"id": ROWS, "weight": 1})
    assert_costs(gp.Problem.from_matrix(path, demand=demand, candidates=SITES if suffix == ".npy" else None))


def test_public_matrices_give_their_known_values(data_dir):
    folder = data_dir / "matrices"
    stores = gp.evaluate(gp.Problem.from_matrix(folder / "sf_long.csv"), "Store_2,Store_11,Store_12,Store_15")
    assert stores.objective == pytest.approx(2_848_268_129.71, abs=0.01)
    brighton = gp.Problem.from_matrix(
        folder / "brighton_travel_matrix_driving.csv", demand=folder / "brighton_demand.csv"
    )
    assert gp.evaluate(brighton, ["Site 3", "Site 4"]).objective == pytest.approx(117_524_339.62, abs=0.01)
