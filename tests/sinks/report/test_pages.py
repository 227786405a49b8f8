"""The report and the desk, in a real browser."""

import json
import os
import subprocess
import sys
from urllib.parse import urljoin

import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains

import bubblewatch
from support.data import bubbly, message, messages, monthly
from support.feed import fed
from support.servers import free_port, listening, program, wait_for
from support.service import http

HOSTILE = '</title><script>alert(1)</script><img src="x"> & {{ 7 }} ../?#%'
HOVERED = "return document.querySelector('.hoverlayer').textContent"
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


def visit(browser, url, width=1200, scripts=True):
    """The page's text, once it has proved quiet, self-contained and no wider than the screen."""
    browser.get("about:blank")
    browser.get_log("performance")
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
    browser.get(url)
    if scripts and (charts := browser.find_elements("css selector", "figure.chart")):
        browser.execute_script("arguments[0].scrollIntoView()", charts[0])
        wait_for(lambda: browser.find_elements("css selector", ".live .js-line"), "the chart", 30)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    own = ("data:", "chrome", urljoin(url, "/script?"))
    assert {address for address in asked if not address.startswith(own)} == {url}
    assert browser.get_log("browser") == []
    assert not browser.find_elements("css selector", "img, main script:not([type='application/json'])")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    return browser.find_element("tag name", "main").text


@pytest.mark.parametrize("width", [1200, 360])
def test_the_report(browser, tmp_path, width):
    panel = pd.concat(
        [monthly(bubbly()[:98], HOSTILE), monthly(1 / bubbly(), "falling"), monthly(bubbly()[:9], "young")], axis=1
    )
    result = bubblewatch.replay(panel)
    result.to_html(tmp_path / "r.html")
    assert HOSTILE in visit(browser, (tmp_path / "r.html").as_uri(), width)
    text = visit(browser, (tmp_path / "r.html").as_uri(), width, scripts=False)
    assert "Who was explosive when" in text
    assert f"{HOSTILE} is in an explosive rise" in text
    assert "young is warming up" in text
    rise, fall = (browser.find_element("css selector", f".plot .band.{direction}") for direction in ("up", "down"))
    assert rise.value_of_css_property("background-image") == "none" != fall.value_of_css_property("background-image")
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
    assert [service.get(path).status_code for path in ("/series?name=x", "/nope", "/?page=-1&q=%00%ff")] == [
        404,
        404,
        200,
    ]
    assert http.post(service.url).status_code == 501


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
        return wait_for(lambda: wanted in (text := browser.execute_script(HOVERED)) and text, "a tooltip", 10)

    reading = result.readings.iloc[90]
    text = tooltip(90)
    assert all(figure in text for figure in (str(prices[90]), f"{reading['bsadf']:.4f}", f"{reading['threshold']:.4f}"))
    assert "<b>a</b> jumped" in tooltip(20)
    point_at(40).click_and_hold().perform()
    point_at(60).release().perform()
    ranges = "const l = document.querySelector('.live').layout; return [l.xaxis.range, l.yaxis2.range]"
    wait_for(lambda: (browser.execute_script(ranges)[1] or [0, 1e9])[1] < 1.1 * prices[40:61].max(), "the zoom", 10)
    ends = [pd.Timestamp(end) for end in browser.execute_script(ranges)[0]]
    assert max(abs(ends[0] - days[40]), abs(ends[1] - days[60])) < pd.Timedelta(days=20)
    browser.find_element("css selector", "button[data-days=Infinity]").click()
    wait_for(lambda: browser.execute_script(ranges)[0] == whole, "the whole span", 10)
    assert not browser.find_element("css selector", ".still").is_displayed()
    assert browser.get_log("browser") == []
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert browser.find_element("css selector", ".still").is_displayed()
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


@pytest.mark.parametrize("width", [1200, 360])
def test_the_demos_desk_searches_sorts_and_links(browser, tmp_path, width):
    port = free_port()
    line = [sys.executable, "-m", "bubblewatch", "demo", "--serve", "--listen", f"127.0.0.1:{port}"]
    with subprocess.Popen(line, cwd=tmp_path) as demo:
        try:
            wait_for(lambda: listening(port), "the desk")
            text = visit(browser, f"http://127.0.0.1:{port}/", width)
            assert all(
                words in text for words in ("simulated", "What is hot", "What changed", "What is close", "of 8 in")
            )
            browser.find_element("name", "q").send_keys("METALS\n")
            wait_for(lambda: "q=METALS" in browser.current_url, "the search", 10)
            browser.find_element("css selector", "#all th a").click()
            wait_for(lambda: "q=METALS&sort=name" in browser.current_url, "the order", 10)
            names = [link.text for link in browser.find_elements("css selector", "#all td.name a")]
            assert names == [f"sim-metals-{n}" for n in range(1, 7)]
            browser.find_elements("css selector", "a.strip")[2].click()
            wait_for(lambda: "name=" in browser.current_url, "the link", 10)
            assert "As of" in visit(browser, browser.current_url, width)
            assert "sim-metals-3" in browser.title
        finally:
            demo.terminate()
    assert demo.returncode == 0
