"""The report and the desk, in a real browser."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver import ActionChains

import bubblewatch
from support.data import US_STATES, bubbly, frame, message, messages, monthly
from support.feed import fed
from support.servers import wait_for
from support.servers.browser import accessibility_faults, visit
from support.service import http

HOSTILE = '</title><script>alert(1)</script><img src="x"> & {{ 7 }} ../?#%'
HOVERED = "return document.querySelector('.hoverlayer').textContent"


@pytest.mark.parametrize("width", [1200, 360])
def test_the_report(browser, tmp_path, width):
    panel = pd.concat(
        [monthly(bubbly()[:98], HOSTILE), monthly(1 / bubbly(), "falling"), monthly(bubbly()[:9], "young")], axis=1
    )
    result = bubblewatch.replay(panel)
    result.to_html(tmp_path / "r.html")
    assert HOSTILE in visit(browser, (tmp_path / "r.html").as_uri(), width)
    visit(browser, (tmp_path / "r.html").as_uri(), width, scripts=False)
    for fold in browser.find_elements("css selector", ".series > summary"):
        fold.click()
    text = browser.find_element("tag name", "main").text
    assert "Who was explosive when" in text
    assert f"{HOSTILE} is in an explosive rise" in text
    assert "young is warming up" in text
    rise = browser.find_element("css selector", ".plot .band.up")
    fall = browser.find_element("css selector", ".plot .band.down")
    assert rise.value_of_css_property("background-image") == "none"
    assert fall.value_of_css_property("background-image") != "none"
    plot = fall.find_element("xpath", "..").rect
    days = result.readings["time"]
    start = (result.episodes.query("direction == 'down'")["start"].iloc[0] - days.min()) / (days.max() - days.min())
    assert (fall.rect["x"] - plot["x"]) / plot["width"] == pytest.approx(start, abs=0.01)


def test_the_status_pages_with_10000_series(browser, services, db):
    quiet = [message(f"quiet-{i:05}", 0, 1.0) for i in range(10_000)]
    fed(db, [*quiet, *messages(HOSTILE, bubbly()[:98]), message(HOSTILE, 3, 50.0), HOSTILE.encode()], max_series=20_000)
    service = services.start(db, files={"paths": ["none"]})
    service.until(lambda: "no file matches" in service.get("/readyz").text, "the start")
    text = visit(browser, service.url + "/", 360)
    assert "10,001 series: 1 in an explosive rise" in text
    assert "malformed" in text
    rows = browser.find_elements("css selector", "#all td.name a")
    assert len(rows) == 100
    assert rows[0].text == HOSTILE
    text = visit(browser, rows[0].get_attribute("href"))
    assert f"{HOSTILE} is in an explosive rise" in text
    assert "Recent revisions" in text
    assert "quiet-09999" in visit(browser, service.url + "/?page=101")
    assert "1 series match" in visit(browser, service.url + "/?q=%25")
    assert service.get("/series?name=x").status_code == 404
    assert service.get("/nope").status_code == 404
    assert service.get("/?page=-1&q=%00%ff").status_code == 200
    assert http.post(service.url).status_code == 405


def test_a_chart_zooms_tells_exact_values_and_prints(browser, tmp_path):
    prices = bubbly()
    prices[20] *= 3
    result = bubblewatch.replay(monthly(prices, "<b>a</b>"), jumps="mend")
    result.to_html(tmp_path / "r.html")
    visit(browser, (tmp_path / "r.html").as_uri())
    area = browser.find_element("css selector", ".draglayer .xy2 .nsewdrag")
    width = area.rect["width"]
    days = result.readings["time"]
    whole = ["1980-01-01", "1993-05-19"]  # a hundredth past the last day

    def point_at(row):
        share = (days[row] - days[0]) / (pd.Timestamp(whole[1]) - days[0])
        return ActionChains(browser).move_to_element_with_offset(area, round((share - 0.5) * width), 0)

    def tooltip(row):
        point_at(row).perform()
        wanted = str(days[row].date())

        def text_once_shown():
            text = browser.execute_script(HOVERED)
            return text if wanted in text else None

        return wait_for(text_once_shown, "a tooltip", 10)

    def time_range():
        return browser.execute_script("return document.querySelector('.live').layout.xaxis.range")

    def highest_price_in_view():
        price_range = browser.execute_script("return document.querySelector('.live').layout.yaxis2.range")
        return price_range[1] if price_range else math.inf

    reading = result.readings.iloc[90]
    text = tooltip(90)
    assert str(prices[90]) in text
    assert f"{reading['bsadf']:.4f}" in text
    assert f"{reading['threshold']:.4f}" in text
    assert "<b>a</b> jumped" in tooltip(20)
    point_at(40).click_and_hold().perform()
    point_at(60).release().perform()
    wait_for(lambda: highest_price_in_view() < 1.1 * prices[40:61].max(), "the zoom", 10)
    start, end = map(pd.Timestamp, time_range())
    assert abs(start - days[40]) < pd.Timedelta(days=20)
    assert abs(end - days[60]) < pd.Timedelta(days=20)
    browser.find_element("css selector", "button[data-days=Infinity]").click()
    wait_for(lambda: time_range() == whole, "the whole span", 10)
    assert not browser.find_element("css selector", ".still").is_displayed()
    assert browser.get_log("browser") == []
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert browser.find_element("css selector", ".still").is_displayed()
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


def test_a_panels_report_leads_with_its_overview_and_folds_the_series(browser, tmp_path):
    bubblewatch.replay(frame(US_STATES)).to_html(tmp_path / "r.html")
    visit(browser, (tmp_path / "r.html").as_uri(), scripts=False)
    assert browser.execute_script("return document.documentElement.scrollHeight") < 2500
    visit(browser, (tmp_path / "r.html").as_uri())
    browser.find_element("css selector", ".overview a[title=ca]").click()
    wait_for(lambda: browser.find_elements("css selector", "details[open] .live .js-line"), "the chart", 30)
    assert "ca is" in browser.find_element("css selector", "details[open] .headline").text
    assert accessibility_faults(browser) == []


@pytest.mark.parametrize("factor", [9, 30, 200, 1e4, 1e9])
def test_the_labels_of_a_logarithmic_axis_do_not_overprint(browser, tmp_path, factor):
    bubblewatch.replay(monthly(bubbly(bubbles=()) * np.geomspace(1, factor, 160))).to_html(tmp_path / "r.html")
    visit(browser, (tmp_path / "r.html").as_uri(), 390)
    boxes = sorted(
        (label.rect["y"], label.rect["height"]) for label in browser.find_elements("css selector", ".y2tick text")
    )
    assert len(boxes) >= 3
    assert all(top + height <= next_top for (top, height), (next_top, _) in pairwise(boxes))
