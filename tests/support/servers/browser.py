"""A real browser, and the checks that every page must pass."""

import json
import os
from urllib.parse import urljoin

import pytest
from selenium import webdriver

from support.servers import program, wait_for
from support.servers.apache import JARS, NEEDS_APACHE

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync"""


def open_browser(profile):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in FLAGS.split():
        options.add_argument(flag)
    options.add_argument(f"--user-data-dir={profile}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver", "chromium-driver")))


def visit(browser, url, width=1200, *, scripts=True):
    """Return the page's text, after checking that it logs nothing, loads nothing else and fits the screen."""
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get_log("browser")
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
    browser.get(url)
    charts = browser.find_elements("css selector", "main > figure.chart")
    if scripts and charts:
        browser.execute_script("arguments[0].scrollIntoView()", charts[0])
        wait_for(lambda: browser.find_elements("css selector", ".live .js-line"), "the chart", 30)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requested = {
        event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"
    }
    allowed = ("data:", "chrome", *(urljoin(url, own) for own in ("/script?", "/group.svg?", "/compare.svg?")))
    assert {address for address in requested if not address.startswith(allowed)} == {url}
    assert browser.get_log("browser") == []
    assert not browser.find_elements("css selector", "img:not(.drawing), main script:not([type='application/json'])")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    return browser.find_element("tag name", "main").text


def accessibility_faults(browser):
    """Return what axe-core finds wrong with the page in view, at any level of impact."""
    axe = JARS / "axe" / "axe.min.js"
    if not axe.exists():
        pytest.skip(f"{NEEDS_APACHE}'s jars, among which is axe-core: run `make kafka-jars`")
    browser.execute_script(axe.read_text())
    found = browser.execute_async_script("axe.run({preload: false}).then(arguments[0])")
    return [(fault["id"], fault["impact"], fault["nodes"][0]["html"][:200]) for fault in found["violations"]]
