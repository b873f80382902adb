"""The report in a real browser, offline."""

import shutil
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import gpu_pmedian as gp
from gpu_pmedian.base.model import Alternative, Leeway
from gpu_pmedian.outputs.maps.scene import make_scene
from gpu_pmedian.outputs.record.tables import record
from gpu_pmedian.outputs.report.document import write_report
from tests.outputs.examples import HOSTILE, hostile_town, outcome_of, town

# Where the existing site's dark square is drawn, read back from the canvas's pixels.
FIND_SQUARE = """() => {
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const xs = [], ys = [];
  for (let i = 0; i < data.length; i += 4)
    if (data[i] === 0x1c && data[i + 1] === 0x27 && data[i + 2] === 0x33) {
      xs.push(i / 4 % width);
      ys.push(i / 4 / width | 0);
    }
  return [xs, ys].map((all) => (Math.min(...all) + Math.max(...all) + 1) / 2);
}"""


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("install Chromium to test the report in a browser")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    """Opens an outcome's report. Afterwards, the page must have had no error and fetched nothing."""
    page = browser.new_page(viewport={"width": 1200, "height": 1100}, offline=True)
    faults, path = [], tmp_path / "report.html"
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))

    def open_report(outcome, command=f"gpu-pmedian solve {HOSTILE[1]}"):
        write_report(outcome, make_scene(outcome), record(outcome), command, path)
        page.goto(path.as_uri(), timeout=300_000)  # milliseconds; a busy machine is no fault
        return settled(page)

    yield open_report
    page.close()
    assert faults == []


def settled(page):
    page.wait_for_selector("canvas[aria-busy=false]")
    return page


def square(page):
    corner = settled(page).locator("#map canvas").bounding_box()
    return np.add(page.evaluate(FIND_SQUARE), [corner["x"], corner["y"]])


def test_the_map_pans_and_zooms(show):
    page = show(hostile_town())
    start, scale = square(page), page.inner_text("#scale")
    page.mouse.move(600, 600)
    page.mouse.down()
    page.mouse.move(640, 590, steps=3)
    page.mouse.up()
    np.testing.assert_allclose(square(page), start + np.array([40, -10]), atol=1.5)

    pointer = square(page).round() + np.array([30, 10])
    page.mouse.move(*pointer)
    page.mouse.wheel(0, -480)  # four times as large, about the pointer
    page.locator("#scale", has_not_text=scale).wait_for()
    np.testing.assert_allclose(square(page), pointer - [120, 40], atol=5)

    page.click("#all")
    np.testing.assert_allclose(square(page), start, atol=1)


def test_users_text_is_shown_and_never_run(show):
    page = show(hostile_town())
    assert page.locator("#sites td:nth-child(2)").all_inner_texts() == [f"{HOSTILE[0]} (existing)", *HOSTILE[1:]]
    assert page.inner_text(".warnings") == HOSTILE[1]
    assert page.inner_text("#command").endswith(HOSTILE[1])
    assert page.inner_text("#proof").startswith("Proven optimal")
    assert "Today, 1 site" in page.inner_text("#comparison")
    page.mouse.move(*square(page))
    assert HOSTILE[0] in page.inner_text("#tip")
    assert page.evaluate("() => [window.ran ?? null, document.images.length]") == [None, 0]


def test_200_000_points_can_be_sorted_and_visited(show, tmp_path):
    outcome = town(200_000, 60, existing=[0, 1])
    page = show(outcome)
    assert (tmp_path / "report.html").stat().st_size < 9e6
    scale = page.inner_text("#scale")
    page.check("input[value=gain]")
    page.click("#sites th:nth-child(3)")
    page.click("#sites tbody tr")
    largest = np.bincount(outcome.best.slot, outcome.data.weights).argmax()
    assert settled(page).inner_text("tr.chosen td:nth-child(2)").split()[0] == f"p{largest}"
    assert page.inner_text("#scale") != scale


COUNT_PIXELS = """([selector, colour]) => {
  const picture = document.querySelector(selector);
  const { data } = picture.getContext("2d").getImageData(0, 0, picture.width, picture.height);
  const wanted = parseInt(colour.slice(1), 16);
  return data.filter((red, i) => i % 4 === 0 && ((red << 16) | (data[i + 1] << 8) | data[i + 2]) === wanted).length;
}"""
UNCHANGED, TAKEN = "#c3c7cc", "#1b8a4b"


def test_colours_and_sorting_answer_the_keyboard_and_each_colouring_is_printed(show):
    page = show(town(existing=[0]))
    before = page.evaluate(COUNT_PIXELS, ["#map canvas", UNCHANGED])
    page.focus("input[value=site]")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    assert page.evaluate(COUNT_PIXELS, ["#map canvas", UNCHANGED]) > before + 500
    assert [key.is_visible() for key in page.locator("[data-colouring]").all()] == [False, False, True]

    page.press("#sites th:nth-child(5) button", "Enter")
    page.press("#sites tbody button", "Enter")
    furthest = max(record(town())["sites"], key=lambda site: site["mean_cost"])
    assert page.inner_text("tr.chosen td:nth-child(2)").split()[0] == furthest["id"]

    page.pdf(prefer_css_page_size=True)
    assert page.locator("#sheets canvas").count() == 3
    assert page.evaluate(COUNT_PIXELS, ["#sheets figure:last-child canvas", UNCHANGED]) > 500


def test_markers_on_one_spot_part_and_a_phone_needs_no_sideways_scrolling(show):
    xy = np.r_[np.zeros((8, 2)), np.random.default_rng(0).uniform(-5000, 5000, (50, 2))]
    page = show(outcome_of(xy, np.ones(len(xy)), list(range(9)), ids=["W" * 80 + str(row) for row in range(58)]))
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => width < 360")
    marks = page.evaluate("() => markers.map(({ x, y }) => [x, y])")
    assert len(marks) == 9 and min(np.hypot(*np.subtract(*pair)) for pair in combinations(marks, 2)) > 14
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360


@pytest.mark.parametrize("sites", [40, 70])
def test_no_site_is_cut_off_without_a_word_on_a_desk_or_a_phone(show, sites):
    page = show(outcome_of(np.random.default_rng(0).uniform(0, 5000, (90, 2)), np.full(90, 1e4), list(range(sites))))
    hidden = "box => [box.scrollHeight > box.clientHeight + 1, box.scrollWidth > box.clientWidth + 1]"
    for width in 1200, 360:
        page.set_viewport_size({"width": width, "height": 700})
        told = f"has {sites} rows; scroll" in page.inner_text("main")
        assert page.locator(".scroll:has(#sites)").evaluate(hidden) == [told, False]
        assert told == (sites == 70)


def test_what_defends_the_plan_is_shown_as_text_and_on_the_map(show):
    outcome = town(ids=[f"p{row}" for row in range(396)] + HOSTILE, existing=[0])
    data = replace(
        outcome.data,
        name_sites=lambda sites: [HOSTILE[1]] * len(sites),
        files=(Path("/home/ann/people.csv"),),
        reading=("/home/ann/people.csv: 400 rows.",),
    )
    total = data.weights.sum()
    outcome = replace(
        outcome,
        data=data,
        loss=np.array([np.inf, 1200, 30, 0]) * total,
        leeway=Leeway(np.array([1]), np.array([50]), np.array([7.0 * total]), np.full(4, 9.0 * total)),
        groups={HOSTILE[1]: data.weights / 2},
        alternatives=(Alternative(np.array([0, 1, 2, 397]), outcome.best.objective + 12 * total, False),),
    )
    page = show(outcome, "gpu-pmedian solve --demand /home/ann/people.csv --out=/home/ann/plan")
    assert "/home/ann" not in page.content()
    assert page.locator("#sites td:nth-child(7)").all_inner_texts() == ["indispensable", "+1.2 km", "+30 m", "0 m"]
    assert page.locator("#groups td:first-child").all_inner_texts() == ["Everybody", HOSTILE[1]]
    _, takes, drops, worse, rank = page.locator("#alternatives td").all_inner_texts()
    assert (takes, drops, worse[:5], rank) == (HOSTILE[1], f"No. 4, p3, {HOSTILE[1]}", "+12 m", "not proven")
    assert page.evaluate("() => describe(...onMap(leeway.xy, 0))").endswith("instead\nMean trip: +7 m")
    page.click("#alternatives tbody tr")
    assert settled(page).evaluate(COUNT_PIXELS, ["#map canvas", TAKEN]) > 100
    assert page.evaluate("() => [window.ran ?? null, document.images.length]") == [None, 0]


def test_a_point_of_the_curve_shows_its_plan(show):
    homes = town().data.demand.xy
    found = gp.solve(gp.Problem.from_points(homes[:60], crs="EPSG:3006"), "2:5", build_order=True)
    page, shown = show(found._outcome), "markers.map((mark) => placeName(mark.place)).sort()"
    assert page.inner_text("h1").startswith("With 2 to 5 sites") and page.evaluate("plan") is None
    steps = [step["id"] for step in found.build_order]
    assert page.locator("#order tbody td:nth-child(2)").all_inner_texts() == steps
    assert page.evaluate("siteRows.map((_, site) => siteName(site))") == [
        f"No. {steps.index(own) + 1}: {own}" for own in found.sites["id"]
    ]
    page.press("#sizes .plot", "ArrowLeft")
    assert page.evaluate(shown) == sorted(found.curve["sites"][2]) and "4 sites" in page.inner_text("#showing")
    page.locator("#sizes circle").first.dispatch_event("click", {"clientX": 0, "clientY": 0})
    assert page.evaluate(shown) == sorted(found.curve["sites"][0])
    page.click("#showing button")
    assert page.evaluate("[plan, markers.length]") == [None, 5]
