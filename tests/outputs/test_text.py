"""Users' text stays text, and figures claim no more than is known."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from gpu_pmedian.outputs.text import gap_text, number, plot_label, safe_cell, write_csv


@pytest.mark.parametrize("text", ["=1+1", "+SUM(A1)", "-2+3", "@A1", "\t=1", "\r1", "  =1", "\n=1", "\uff1d1"])
def test_a_formula_is_disarmed(text):
    assert safe_cell(text) == "'" + text


@pytest.mark.parametrize("text", ["060750479.01", "-12", "+4.5", "-1e-3", "a=b", "Å", ""])
def test_other_text_is_untouched(text):
    assert safe_cell(text) == text


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_csv_keeps_every_digit_and_leaves_the_missing_empty(tmp_path, kind):
    table = {"=id": np.array(['a,"b"', "=x", None], object), "cost": np.array([0.1 + 0.2, -1.5, np.inf])}
    write_csv(kind(table), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == '\'=id,cost\n"a,""b""",0.30000000000000004\n\'=x,-1.5\n,\n'


@pytest.mark.parametrize("text", [r"$\frac{$", r"\$\nonsense$ $", "a\x00$^^$"])
def test_a_label_is_never_read_as_mathematics(text):
    figure = Figure(figsize=(1, 1))
    label = figure.text(0, 0, plot_label(text))
    figure.savefig(io.BytesIO())
    assert label.get_text().replace(r"\$", "$") == text.replace("\x00", " ")


@pytest.mark.parametrize(
    ("gap", "text"),
    [(0, "0%"), (0.01, "1.0%"), (0.01201, "1.3%"), (1e-6, "0.00010%"), (1e-20, "0.000001%"), (1, "100%")],
)
def test_a_gap_is_rounded_up(gap, text):
    assert gap_text(gap) == text


def test_numbers_keep_small_costs():
    assert [number(value) for value in (4908.139, 1200, 1.234e-4, None)] == ["4,908.14", "1,200", "0.0001234", "none"]
