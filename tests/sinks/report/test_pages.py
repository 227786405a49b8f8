"""The report and the status pages, in a real browser."""

import json
import os

import pandas as pd
import pytest
from selenium import webdriver

import bubblewatch
from support.data import bubbly, message, messages, monthly
from support.feed import fed
from support.servers import program
from support.service import http

HOSTILE = '</title><script>alert(1)</script><img src="x"> & {{ 7 }} ../?#%'
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in [
        *FLAGS.split(),
        f"--user-data-dir={tmp_path_factory.mktemp('profile')}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver", "chromium-driver"))) as driver:
        yield driver


def visit(browser, url, width=1200):
    """The page's text, once it has proved quiet, self-contained and no wider than the screen."""
    browser.get("about:blank")
    browser.get_log("performance")
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.get(url)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert {address for address in asked if not address.startswith(("data:", "chrome"))} == {url}
    assert browser.get_log("browser") == []
    assert not browser.find_elements("css selector", "script, img")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    return browser.find_element("tag name", "main").text


@pytest.mark.parametrize("width", [1200, 360])
def test_the_report(browser, tmp_path, width):
    panel = pd.concat(
        [monthly(bubbly()[:98], HOSTILE), monthly(1 / bubbly(), "falling"), monthly(bubbly()[:9], "young")], axis=1
    )
    result = bubblewatch.replay(panel)
    result.to_html(tmp_path / "r.html")
    text = visit(browser, (tmp_path / "r.html").as_uri(), width)
    assert (
        "Who was explosive when" in text
        and f"{HOSTILE} is in an explosive rise" in text
        and "young is warming up" in text
    )
    rise, fall = (browser.find_element("css selector", f".plot .band.{direction}") for direction in ("up", "down"))
    assert rise.value_of_css_property("background-image") == "none" != fall.value_of_css_property("background-image")
    plot, days = fall.find_element("xpath", "..").rect, result.readings["time"]
    start = (result.episodes.query("direction == 'down'")["start"].iloc[0] - days.min()) / (days.max() - days.min())
    assert (fall.rect["x"] - plot["x"]) / plot["width"] == pytest.approx(start, abs=0.01)


def test_the_status_pages_with_10000_series(browser, services, db):
    quiet = [message(f"quiet-{i:05}", 0, 1.0) for i in range(10_000)]
    fed(db, [*quiet, *messages(HOSTILE, bubbly()[:98]), message(HOSTILE, 3, 50.0), HOSTILE.encode()], max_series=20_000)
    service = services.start(db, files={"paths": ["none"]})
    service.until(lambda: "no file matches" in service.get("/readyz").text, "the start")
    text = visit(browser, service.url + "/", 360)
    assert "10,001 series: 1 in an explosive rise" in text and "malformed" in text
    rows = browser.find_elements("css selector", "table:first-of-type td.name a")
    assert len(rows) == 100 and rows[0].text == HOSTILE
    text = visit(browser, rows[0].get_attribute("href"))
    assert f"{HOSTILE} is in an explosive rise" in text and "Recent revisions" in text
    assert "quiet-09999" in visit(browser, service.url + "/?page=101")
    assert "1 series match" in visit(browser, service.url + "/?q=%25")
    assert [service.get(path).status_code for path in ("/series?name=x", "/nope", "/?page=-1&q=%00%ff")] == [
        404,
        404,
        200,
    ]
    assert http.post(service.url).status_code == 501
