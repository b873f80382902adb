"""A written matrix holds every cost, in the input's order."""

import csv
import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest

import gpu_pmedian as gp
from gpu_pmedian.base.errors import InputError
from gpu_pmedian.base.model import Places, ProblemData
from gpu_pmedian.costs.matrix import MatrixSource
from gpu_pmedian.options.resources import Resources
from gpu_pmedian.outputs import matrix as matrix_export
from gpu_pmedian.outputs.matrix import SUFFIXES, write_matrix


def example(points=1500, access=False):
    """Points that share rows, ids that need quoting, and unreachable pairs. Also the expected matrix."""
    rng = np.random.default_rng(0)
    costs = (10 ** rng.uniform(-4, 7, (70, 5))).astype(np.float32)
    costs[::7, 2] = np.inf
    rows, way = rng.integers(70, size=points), rng.random(points) if access else None
    demand = Places(np.array(['a,"b"', "two\nlines", *(f"0{k}" for k in range(points - 2))], object))
    candidates = Places(np.array(["007", "Tromsø", "c,d", "e", "f"], object))
    data = ProblemData(demand, np.ones(points), candidates, MatrixSource(costs), rows, unit="m", access_cost=way)
    return data, costs[rows] + way[:, None] if access else costs[rows]


def read(path):
    if path.suffix == ".npy":
        return None, None, np.load(path)
    if path.suffix == ".parquet":
        table = pq.read_table(path)
        return table.column_names, table[0].to_pylist(), np.column_stack(table.columns[1:])
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return header, [row[0] for row in rows], np.array([[float(cell or "inf") for cell in row[1:]] for row in rows])


@pytest.mark.parametrize("access", [False, True])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_cost_and_id_is_written_across_batches_and_row_groups(tmp_path, monkeypatch, suffix, access):
    monkeypatch.setattr(matrix_export, "BATCH_BYTES", 3000)
    monkeypatch.setattr(matrix_export, "GROUP_BYTES", 1)
    data, expected = example(access=access)
    write_matrix(data, path := tmp_path / f"costs{suffix}", Resources())
    header, ids, costs = read(path)
    np.testing.assert_array_equal(costs.astype(expected.dtype), expected)
    if suffix != ".npy":
        assert (header, ids) == (["id", *data.candidates.ids], list(data.demand.ids))
    if suffix == ".parquet":
        assert pq.read_metadata(path).num_row_groups > 1
        assert json.loads(pq.read_schema(path).metadata[b"gpu_pmedian"]) == {"format_version": 1, "unit": "m"}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_written_matrix_solves_to_the_same_optimum(tmp_path, suffix):
    data, expected = example(50)
    write_matrix(data, path := tmp_path / f"costs{suffix}", Resources())
    solution = gp.solve(gp.Problem.from_matrix(path), 2)
    assert solution.objective == pytest.approx(gp.solve(gp.Problem.from_matrix(expected), 2).objective, rel=1e-6)


def test_a_written_matrix_keeps_the_candidate_of_a_small_island(tmp_path):
    rng, costs = np.random.default_rng(0), np.full((70, 5), np.inf, np.float32)
    costs[:60, :4], costs[60:, 4] = rng.uniform(100, 50_000, (60, 4)), rng.uniform(100, 900, 10)
    data = replace(example(70)[0], source=MatrixSource(costs), rows=np.arange(70))
    write_matrix(data, path := tmp_path / "costs.csv", Resources())
    best = costs[:60, :4].sum(axis=0, dtype=float).min() + costs[60:, 4].sum(dtype=float)
    assert gp.solve(gp.Problem.from_matrix(path), 2).objective == pytest.approx(best, rel=1e-6)


def test_ids_stay_text_and_apart_from_the_first_column(tmp_path):
    data, _ = example(3)
    names = np.array(["id", "=1+1", "x", "y", "z"], object)
    data = replace(data, candidates=Places(names), demand=Places(names[:3]))
    write_matrix(data, tmp_path / "costs.csv", Resources())
    assert read(tmp_path / "costs.csv")[:2] == (["demand_id", "id", "'=1+1", "x", "y", "z"], ["id", "'=1+1", "x"])


def test_refusals_leave_the_earlier_file_whole(tmp_path, monkeypatch):
    (path := tmp_path / "costs.npy").write_text("earlier")
    data, _ = example()
    with pytest.raises(InputError, match="is an input"):
        write_matrix(replace(data, files=(path,)), path, Resources())
    with pytest.raises(InputError, match="needs at least"):
        write_matrix(data, path, Resources(memory="10MB"))
    with pytest.raises(InputError, match="ends in"):
        write_matrix(data, tmp_path / "costs.txt", Resources())
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match="would take about 30000B"):
        write_matrix(data, path, Resources())
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "earlier")]
