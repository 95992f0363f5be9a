import shutil

import oracle
import pytest
from builders import links_frame, unpacked
from playwright.sync_api import sync_playwright

import nodecover

NAME = "<script>alert(1)</script>"


def test_the_report_shows_the_figures_offline_at_both_widths(spark, store, tmp_path):
    browser_path = shutil.which("chromium") or shutil.which("google-chrome")
    if browser_path is None:
        pytest.skip("needs Chromium or Chrome on PATH")
    links = links_frame(
        spark, [(f"<img src=x>{a}", str(c)) for a, c, _ in oracle.rows_of(oracle.GREEDY_TRAP)]
    )
    result = nodecover.run(links, budget=2, method="greedy", run_id=NAME, store=store)
    nodecover.run(links, budget=1, method="degree", run_id="other", store=store)
    report = nodecover.report([NAME, "other"], tmp_path / "report.html", store=store)
    assert "<script>" not in result._repr_html_() and "5 of 6 churned" in result._repr_html_()
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        page, events = (
            playwright.chromium.launch(executable_path=browser_path, args=quiet).new_page(),
            [],
        )
        for event in ("console", "pageerror", "dialog", "request"):
            page.on(event, lambda what: events.append(getattr(what, "url", what)))
        page.goto(report.as_uri())
        assert (
            page.inner_text("h1")
            == "2 of 3 active users are asked, and 5 of 6 churned friends are on their lists."
        )
        assert [page.inner_text(f"#{name}") for name in ("run", "selected", "fitness", "gap")] == [
            NAME,
            "2",
            "5",
            "16.67%",
        ]
        assert "Fitness per generation" not in page.inner_text("main")  # greedy has none
        assert "<img src=x>30" in page.inner_text("#top") and "other" in page.inner_text("#runs")
        assert page.inner_text("#overlap").split() == ["Once", "3", "Twice", "2"]
        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
        assert events == [report.as_uri()]


def test_the_report_shows_the_spend_the_quotas_the_compared_list_and_the_lift(spark, tmp_path):
    store = unpacked("store-2", tmp_path / "store")
    page = nodecover.report(
        "ruled", tmp_path / "report.html", returned=range(1000, 1060), store=store
    ).read_text()
    for words in (
        "100.0% <small>of 34</small><br>100.0% <small>of 6</small>",
        "<h1>The campaign has not shown an effect so far.</h1>",
        "16 of 16",
        "4 chosen, where the quota is ..40%",
        "23.3 more than the compared",
        "has 6 friends, who are kept off the lists; other friends fill 2 of their places.",
    ):
        assert words in page
