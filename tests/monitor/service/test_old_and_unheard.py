"""Old data does not look live, untested spans do not look calm, and warnings that reach nobody are pointed out."""

import re
from datetime import date, timedelta

import pytest

from support.data import bubbly, message, monthly, price_file
from support.feed import fed
from support.service import as_json, command, write_config
from support.simulations import spoiled


def ending(name, days_ago, step, length=100):
    last = date.today() - timedelta(days_ago)
    days = [last - timedelta(step * back) for back in reversed(range(length))]
    return [message(name, day.isoformat(), value) for day, value in zip(days, bubbly(0, length, ()), strict=True)]


@pytest.mark.parametrize(
    ("frequency", "usual_delay", "too_old"),
    [("daily", 9, 20), ("weekly", 20, 40), ("monthly", 120, 180), ("quarterly", 330, 450), ("annual", 900, 1200)],
)
def test_the_latest_observations_own_date_decides(db, frequency, usual_delay, too_old):
    fed(db, ending("current", usual_delay, 400, 2) + ending("old", too_old, 400, 2), frequency=frequency)
    assert {row["name"]: row["overdue"] for row in as_json("status", "--db", db)["series"]} == {
        "current": False,
        "old": True,
    }
    (line,) = [line for line in command("status", "--db", db).out.splitlines() if line.startswith("old")]
    assert line.split()[6] == "overdue"


def test_the_desk_the_api_and_the_metrics_show_it(services, db, tmp_path):
    defaults = {"frequency": "daily"}
    fed(db, ending("current", 1, 1) + ending("old", 900, 1), source="replay", **defaults)
    service = services.start(db, files={"paths": [price_file(tmp_path)]}, series={"[co]*": defaults}).ready()
    overdue = {row["name"]: row["overdue"] for row in service.get("/api/series").json()["series"]}
    assert (overdue["current"], overdue["old"]) == (False, True)
    close = service.get("/").text.partition('id="close"')[2].partition("</table>")[0]
    assert re.findall(r"name=(\w+)", close) == ["current"]
    assert f"{date.today() - timedelta(1):%-d %b %Y}" in close
    assert "is overdue" in service.get("/series?name=old").text
    assert "is overdue" not in service.get("/series?name=current").text
    service.until(lambda: ("bsadf", "prices") in service.metrics(), "the file")
    metrics = service.metrics()
    last = metrics["last_observation_timestamp_seconds", "prices"]
    assert metrics["overdue_after_timestamp_seconds", "prices"] == last + 135 * 86_400


def test_the_heat_map_and_the_page_draw_untested_spans_and_name_the_asset(services, db, tmp_path):
    prices = spoiled.without(spoiled.halted(monthly(bubbly(0, 160, ())), 60, 12), 100, 6)
    prices.to_csv(tmp_path / "a.csv")
    service = services.start(db, files={"paths": ["a.csv"]}).ready()
    service.until(lambda: service.get("/series?name=a").status_code == 200, "the file")
    expected = {"1980-01-01 to 1982-11-01", "1985-08-01 to 1985-12-01", "1988-05-01 to 1988-10-01"}
    for page in ("/", "/series?name=a"):
        assert set(re.findall(r'title="untested, ([^"]*)"', service.get(page).text)) == expected
    assert "Set <code>asset</code>" in service.get("/series?name=a").text


@pytest.mark.database("sqlite")
@pytest.mark.parametrize(
    ("events", "is_told"), [([], False), ([None], True), ([None, ["escalation"]], False), ([["jump"]], True)], ids=str
)
def test_run_says_when_no_receiver_takes_warnings(services, db, receiver, tmp_path, events, is_told):
    webhooks = [{"url": receiver.url} | ({"events": kinds} if kinds else {}) for kinds in events]
    sections = {"files": {"paths": [price_file(tmp_path)]}, "webhooks": webhooks}
    checked = command("run", "--check", "--config", write_config(tmp_path / "c.toml", **sections))
    assert checked.status == 0
    assert ("no receiver takes 'escalation'" in checked.err) == is_told
    assert ("no receiver takes 'escalation'" in services.once(db, **sections).log) == is_told
