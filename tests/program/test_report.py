"""Selects for each example and opens its report in a browser, wide and narrow."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from helpers import case, edited, result

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")

OVERLAPS = """() => [...document.querySelectorAll('figure > svg')].flatMap(svg => {
  const labels = [...svg.querySelectorAll('text')].map(text => [text.textContent, text.getBoundingClientRect()]);
  return labels.flatMap(([name, a], index) => labels.slice(0, index)
    .filter(([, b]) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0.5
      && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.5)
    .map(([other]) => name + ' / ' + other));
})"""


def open_report(path):
    """Gives the page's text, after checking its layout."""
    if BROWSER is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page()
        events = []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(OVERLAPS) == []
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert events == [path.as_uri()]
        assert page.locator("figure").count() >= 4
        return page.inner_text("body")


@pytest.mark.parametrize("name", ["vehicle", "arm", "reactor"])
def test_example(tmp_path, name):
    found = result("select", case(name), "--effort", 0.3, "--out", tmp_path)
    assert found["n"] > 0
    assert open_report(tmp_path / "report.html").startswith(f"Certified: {found['n']} measurement")


def test_six_features_and_markup_in_names(tmp_path):
    name = "<img src=x onerror=alert(1)> & </svg>"
    changes = [
        ('"reach"', f'"{name}"'),
        (
            '["q1", "q2", "v2"], kernel = "se", lengthscales = [1.8, 1.8, 2.5]',
            '["q2", "torque1", "torque2"], kernel = "se", lengthscales = [1.8, 1e9, 1e9]',
        ),
        ("mean_load1(q1, q2, v1)", "mean_load1(q1, v2, v1)"),
        ("mean_load2(q1, q2, v2)", "mean_load2(q2, 0, 0)"),
        ("v2 = [-2.5, 2.5] }", "torque1 = [-1e6, 1e6], torque2 = [1000000, 1000000.001] }\nmax_points = 1"),
        (
            '["q1", "q2", "v1"], kernel = "se", lengthscales = [1.5, 2, 2.5]',
            '["q1", "v2", "v1"], kernel = "se", lengthscales = [1.5, 2, 2.5]',
        ),
        ("v1 = [-2.5, 2.5]", "v1 = [-2.5, 2.5], v2 = [0, 0]"),
    ]
    # These are not the features that made the log, so the page has a doubt too.
    found = result("select", edited(tmp_path, "arm", *changes), "--effort", 0.1, "--out", tmp_path, status=4)
    assert len(found["locations"][0]) == 6
    assert name in open_report(tmp_path / "report.html")
