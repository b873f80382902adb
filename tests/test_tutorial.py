"""The tutorial's commands, run as they stand on the demo's files."""

import re
import shlex
from pathlib import Path

from gpu_pmedian_cli.main import run

TUTORIAL = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", TUTORIAL, re.DOTALL | re.MULTILINE)


def test_the_tutorial_leads_to_the_report_that_it_describes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("clinics.csv").write_text(blocks("csv")[0], encoding="utf-8")
    area, titles = "", []
    for line in "".join(blocks("sh")).splitlines():
        if line.startswith("area="):
            area = shlex.split(line)[0].removeprefix("area=")
            continue
        program, *words = shlex.split(line.replace("$area", area))
        status, printed = run(words), capsys.readouterr()
        assert (program, status) == ("gpu-pmedian", 0) and "Warning" not in printed.err, printed.err
        titles.append(printed.out.splitlines()[0])
    assert titles[1].startswith("5 given sites give a mean trip of")
    assert titles[2].startswith("3 new sites cut the mean trip from")
    assert titles[3].startswith("3 new sites raise the share of people within 10 min")
    report = Path("plan/report.html").read_text(encoding="utf-8")
    for words in "Proven optimal", "Who gains", "Without it", "nearly as good", "The next-best plans", "North clinic":
        assert words in report
