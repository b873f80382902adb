"""An option is defined once: the flag, the keyword, the checks and the messages all follow."""

import ast
import inspect
import logging
import pydoc
import re
from pathlib import Path

import pandas as pd
import pytest

import gpu_pmedian as gp
from gpu_pmedian.api.spelling import for_python, options_by_flag
from gpu_pmedian_cli.main import COMMANDS, cli, run

ROOT = Path(__file__).parents[2]
FUNCTIONS = [gp.solve, gp.evaluate, gp.study, *(getattr(gp.Problem, n) for n in dir(gp.Problem) if n[:5] == "from_")]
FLAGS = {flag for name in COMMANDS for parameter in cli.get_command(None, name).params for flag in parameter.opts}


def test_every_option_is_both_a_flag_and_a_keyword():
    keywords = {name for function in FUNCTIONS for name in inspect.signature(function).parameters}
    assert set(options_by_flag()) <= FLAGS
    assert {own.name for own in options_by_flag().values()} <= keywords


def test_help_shows_each_keyword_with_its_type_and_default():
    assert "max_cost: float | None = None" in pydoc.render_doc(gp.solve)
    assert "grid: float = 500.0" in pydoc.render_doc(gp.Problem.from_roads)


def test_an_unknown_keyword_names_the_function():
    with pytest.raises(TypeError, match=r"^solve\(\) .*'maxcost'"):
        gp.solve(gp.Problem.from_matrix([[1]]), 1, maxcost=3)


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("Raise --max-cost, or p.", "Raise max_cost=, or p."),
        ("within --max-cost 5000.5 of", "within max_cost=5000.5 of"),
        ("Give --memory 1.5GB.", 'Give memory="1.5GB".'),
        ("Add --cost time, or --ignore-oneway.", 'Add cost="time", or ignore_oneway=True.'),
        ("the system (--crs), as --crs EPSG:4326.", 'the system (crs=), as crs="EPSG:4326".'),
        ("--gap is -1; and --out is empty", "gap=-1; and out= is empty"),
        ("--set and -p 10", "settings= and p=10"),
        ("--where \"a = 'b'\" is wrong", "where=\"a = 'b'\" is wrong"),
        ("its costs as --matrix.", "its costs as Problem.from_matrix."),
        ("a--grid.csv, --grid.csv, '--grid' and --unknown", "a--grid.csv, --grid.csv, '--grid' and --unknown"),
    ],
)
def test_a_message_is_worded_for_python(written, read):
    assert for_python(written) == read


def test_each_user_reads_their_own_words(tmp_path, capsys):
    pd.DataFrame({"id": ["a", "b"], "s": [1, 9], "t": [9, 7]}).to_csv(path := tmp_path / "costs.csv", index=False)
    with pytest.raises(gp.InputError, match="within max_cost=5 of") as refusal:
        gp.solve(gp.Problem.from_matrix(path), 1, max_cost=5)
    assert "--" not in str(refusal.value)
    assert run(["solve", "--matrix", str(path), "-p", "1", "--max-cost", "5"]) == 2
    assert "within --max-cost 5 of" in capsys.readouterr().err


def test_warnings_and_notes_are_worded_for_python_too(caplog):
    problem = gp.Problem.from_points(pd.DataFrame({"x": [10.5, 11.5], "y": [50.5, 51.5], "population": 1}))
    for warnings in problem.warnings, gp.solve(problem, 1).warnings, gp.solve(problem, 1).to_dict()["warnings"]:
        assert 'crs="EPSG:4326"' in warnings[0]
    released = ROOT / "tests/released/0.1.0"
    with caplog.at_level(logging.INFO, "gpu_pmedian"):
        gp.Problem.from_roads(
            released / "roads.parquet", released / "demand.csv", cost="time", speeds="default=50", count_access=True
        )
    assert "speeds=" in caplog.text and "--" not in caplog.text


def test_every_flag_in_a_message_exists():
    texts = [
        node.value
        for path in (ROOT / "gpu_pmedian").rglob("*.py")
        if path.parent.name not in ("diagnosis", "cuda")  # these quote the flags of other programs
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    named = {flag for text in texts for flag in re.findall(r"(?<![^\s(])--[a-z][a-z-]+", text)}
    assert named - FLAGS == {"--memory-limit"}  # Dask's


def test_the_commands_use_neither_problem_nor_solution():
    for path in (ROOT / "cli").glob("*.py"):
        assert not re.search(r"gpu_pmedian\.api|import gpu_pmedian\n|from gpu_pmedian import", path.read_text())
