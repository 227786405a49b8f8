"""A team's jobs, each done in a real browser from the front page of `demo --serve`."""

import csv
import os
import subprocess
import sys
from datetime import date, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from selenium.common import WebDriverException
from selenium.webdriver.support.expected_conditions import staleness_of
from selenium.webdriver.support.wait import WebDriverWait

from support.servers import free_port, listening, wait_for
from support.servers.browser import accessibility_faults, visit
from support.service import http

TOKEN = "let me write"
NOTE = '<b>seen</b> & {{ 7 }} `asset` "é"'


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    port = free_port()
    command = [sys.executable, "-m", "bubblewatch", "demo", "--serve", "--listen", f"127.0.0.1:{port}"]
    environment = os.environ | {"BUBBLEWATCH_HTTP__WRITE_TOKEN": TOKEN}
    with subprocess.Popen(command, cwd=tmp_path_factory.mktemp("demo"), env=environment) as demo:
        try:
            wait_for(lambda: listening(port), "the desk")
            yield f"http://127.0.0.1:{port}/"
        finally:
            demo.terminate()
    assert demo.returncode == 0


class Desk:
    def __init__(self, browser, url, width, downloads):
        self.browser = browser
        self.width = width
        self.downloads = downloads
        browser.execute_cdp_cmd("Network.clearBrowserCookies", {})
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(downloads)})
        visit(browser, url, width)

    @property
    def text(self):
        return self.find("main").text

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def texts(self, selector):
        return [element.text for element in self.browser.find_elements("css selector", selector)]

    def control(self, words):
        return self.browser.find_element("xpath", f"//*[self::a or self::button or self::summary][.='{words}']")

    def go(self, target):
        """Click what leads to another page, and check that the page fits the screen."""
        page = self.find("html")
        (self.control(target) if isinstance(target, str) else target).click()
        # While one page replaces another, chromedriver may answer with an "unknown error".
        waiting = WebDriverWait(self.browser, 30, poll_frequency=0.05, ignored_exceptions=[WebDriverException])
        waiting.until(staleness_of(page))
        wait_for(lambda: self.browser.execute_script("return document.readyState") == "complete", "the page")
        assert self.browser.execute_script("return document.documentElement.scrollWidth") <= self.width

    def set_date(self, name, day):
        self.browser.execute_script("arguments[0].value = arguments[1]", self.find(f"input[name={name}]"), str(day))

    def download(self, words):
        before = set(self.downloads.iterdir())
        self.control(words).click()
        endings = (".png", ".svg", ".csv")
        (path,) = wait_for(
            lambda: [new for new in set(self.downloads.iterdir()) - before if new.suffix in endings], words
        )
        return path.read_bytes()

    def log_in(self):
        self.go("Log in")
        self.find("[name=by]").send_keys("Ana <i>")
        self.find("[name=token]").send_keys(TOKEN)
        self.go("Log in")

    def shows_its_picture(self):
        return self.browser.execute_script("return document.querySelector('img.drawing').naturalWidth") > 0


@pytest.fixture(params=[1440, 390])
def desk(request, browser, url, tmp_path):
    return Desk(browser, url, request.param, tmp_path)


def test_acknowledge_comment_and_mute(desk):
    first = desk.texts("#hot td.name")[0]
    desk.log_in()
    desk.go(desk.find("#hot td.name a"))
    desk.find("textarea").send_keys(NOTE)
    desk.go("Acknowledge")
    desk.find("textarea").send_keys("two\nlines")
    desk.go("Comment")
    desk.find("textarea").send_keys("do not lose this")
    desk.go("Mute")
    assert "must be a date" in desk.text
    assert "do not lose this" in desk.text
    desk.go("Go back")
    until = date.today() + timedelta(30)
    desk.set_date("until", until)
    desk.go("Mute")
    muted, commented, acknowledged = desk.texts(".timeline td.text")[:3]
    assert muted.startswith(f"Ana <i> muted it until {until}")
    assert commented.endswith(": two\nlines")
    assert acknowledged.startswith("Ana <i> acknowledged the episode")
    assert acknowledged.endswith(NOTE)

    desk.go("Watch desk")
    assert first not in desk.texts("#hot td.name")
    assert f"new alerts are held back for {first} until {until}" in desk.text
    desk.go("Unmute")
    assert "new alerts are held back" not in desk.text
    desk.go("Log out")
    assert "Ana" not in desk.find("header").text


def test_look_back_search_and_sort(desk):
    for words in ("real prices", "What is hot", "What changed", "What is close", "of 51 in"):
        assert words in desk.text
    assert "overdue" not in desk.texts(".badge")
    desk.set_date("on", "1989-06-30")
    desk.go("Show")
    assert "Watch desk on 1989-06-30" in desk.text
    assert "No revision of those values is on record" in desk.text
    assert set(desk.texts("#hot td.date")) == {"1989Q2"}
    desk.go("Back to today")
    desk.find("[name=q]").send_keys("NEVADA, new")
    desk.go("Show")
    desk.go(desk.find("#all th a"))
    assert desk.texts("#all td.name") == ["Nevada", "New Hampshire", "New Jersey", "New Mexico", "New York"]
    desk.go(desk.find("a.strip"))
    assert "As of 2005Q4, Nevada" in desk.text


def test_compare_and_export(desk):
    for name in ("Florida", "Texas"):
        desk.find(f"input[type=checkbox][value={name}]").click()
    desk.go("Compare the ticked series")
    desk.find("[name=q]").send_keys("oil")
    desk.set_date("base", "2000-01-01")
    desk.go("Show")
    bookmark = parse_qs(urlsplit(desk.browser.current_url).query)
    assert bookmark == {"name": ["Florida", "Texas", "WTI crude oil"], "base": ["2000-01-01"]}
    assert desk.shows_its_picture()
    desk.control("Download this chart").click()
    assert desk.download("PNG").startswith(b"\x89PNG")

    desk.go("WTI crude oil")
    desk.control("Download this chart").click()
    desk.find("[name=title]").send_keys("Oil $a$ <b>")
    picture = desk.download("SVG").decode()
    for words in ("Oil $a$ &lt;b&gt;", "US dollars a barrel", "Source: US Energy Information", "Data to Dec 2005"):
        assert words in picture
    desk.browser.back()
    desk.go("Florida")
    episodes = list(csv.DictReader(desk.download("Episodes as CSV").decode().splitlines()))
    assert [episodes[-1][name] for name in ("series", "severity", "end")] == ["Florida", "warning", ""]


def test_a_groups_page(desk):
    desk.log_in()
    desk.go("US house prices")
    assert desk.shows_its_picture()
    assert len({row["series"] for row in csv.DictReader(desk.download("Episodes as CSV").decode().splitlines())}) > 40
    desk.set_date("until", date.today())
    desk.go("Mute")
    assert "new alerts are held back for the group US house prices" in desk.text
    desk.go("Unmute")


def test_axe_finds_nothing_on_any_page(desk, url):
    desk.log_in()
    pages = [
        "",
        "?on=1999-01-01",
        "series?name=Nevada",
        "group?name=Oil",
        "compare?name=Ohio&name=Iowa",
        "digest",
        "login",
    ]
    for page in pages:
        visit(desk.browser, url + page, desk.width)
        assert accessibility_faults(desk.browser) == [], page


def test_the_heat_map_downloads(url):
    assert "Data to 1999-01-01" in http.get(url + "heatmap.svg?on=1999-01-01&q=new").text
