import tomllib
from collections import Counter

import pytest

from support.data import OIL, PANELS, US_STATES, bubbly, messages, monthly, price_file, reference
from support.service import as_json, command, kafka, refusal, write_config


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_as_written(services, tmp_path):
    sections = tomllib.loads((tmp_path / "bubblewatch.toml").read_text())
    assert command("run", "--check").out.endswith("is valid\n")
    log = services.once(sections.pop("database")["url"], **sections).log
    return as_json("status")["series"], log


def test_four_real_panels_give_a_grouped_desk_and_a_short_log(services, tmp_path):
    paths = [
        reference(PANELS[name], "panels") for name in ("commodities", "industries", "BIS house prices", "US states")
    ]
    assert command("init", *paths).status == 0
    series, log = run_as_written(services, tmp_path)
    assert Counter((row["group"], row["settings"]["asset"]) for row in series) == {
        ("commodities_monthly", None): 69,
        ("industries_monthly", None): 49,
        ("bis_house_prices_quarterly", "housing"): 57,
        ("us_states_quarterly", "housing"): 51,
    }
    assert log.count('"backfill: ') == 4
    assert '"kind": "onset"' not in log


@pytest.mark.database("sqlite")
def test_advice_for_a_configuration_is_valid_toml(services, db, tmp_path):
    (tmp_path / "two.csv").write_text("date,a,b\n2020-01-01,1,2\n2020-02-01,2,3\n2020-03-01,4,5\n")
    files = {"paths": [tmp_path / "two.csv"]}
    write_config(tmp_path / "bubblewatch.toml", files=files)
    checked = command("run", "--check")
    assert "all_columns=true" in checked.out + checked.err
    assert "all_columns=true" in services.once(db, status=2, files=files).log.splitlines()[0]


def test_init_writes_the_flags_that_files_and_urls_need(services, web, tmp_path):
    odd = tmp_path / 'r"ates [1].csv'
    odd.write_text("date;rate\n" + "".join(f"01/{month:02}/2020;{month - 5},5\n" for month in range(1, 13)))
    web.files["/wti.csv"] = OIL.read_bytes()
    assert "--date-order" in refusal("init", odd.name)
    done = command("init", odd.name, OIL, web.url + "/wti.csv", "--asset", "commodity", "--date-order", "dmy")
    assert "zero or negative" in done.out
    series, _ = run_as_written(services, tmp_path)
    assert [(row["name"], row["frequency"], row["settings"]["asset"]) for row in series] == [
        ('r"ates [1]', "monthly", "commodity"),
        ("wti-2/wti", "monthly", "commodity"),
        ("wti-3/wti", "monthly", "commodity"),
    ]


def test_the_example_receiver_works_and_takes_warnings(tmp_path):
    assert "is a guess" in command("init", US_STATES).out
    head, _, example = (tmp_path / "bubblewatch.toml").read_text().partition("# [[webhooks]]")
    (tmp_path / "bubblewatch.toml").write_text(head + "[[webhooks]]" + example.replace("\n# ", "\n"))
    assert command("run", "--check").out.endswith("is valid\n")
    assert "escalation" in tomllib.loads((tmp_path / "bubblewatch.toml").read_text())["webhooks"][0]["events"]


def test_init_overwrites_nothing_and_writes_nothing_for_a_bad_file(tmp_path):
    (tmp_path / "words.csv").write_text("a,b\nc,d\n")
    assert "words.csv" in refusal("init", OIL, "words.csv")
    assert not (tmp_path / "bubblewatch.toml").exists()
    (tmp_path / "bubblewatch.toml").write_text("mine")
    assert "exists" in refusal("init", OIL)
    assert (tmp_path / "bubblewatch.toml").read_text() == "mine"


def test_check_shows_the_settings_and_warns_of_what_matches_nothing(tmp_path, broker, topic):
    price_file(tmp_path, name="gold.csv")
    monthly(bubbly(1, bubbles=()) * 3).to_csv(tmp_path / "mines.csv")
    broker.create(topic)
    broker.send(topic, messages("tin", bubbly()))
    files = [
        {"paths": ["gold.csv", "none/*.csv"], "settings": {"asset": "housing"}},
        {"paths": ["mines.csv"], "series": "gold"},
    ]
    sections = {"glod": {"lags": 0}, "t*": {"lags": 2, "join": {"cpi": "cpi"}, "divide_by": "cpi"}}
    done = command(
        "run",
        "--check",
        "--config",
        write_config(tmp_path / "c.toml", files=files, series=sections, kafka=kafka(broker, topic)),
    )
    assert done.status == 0
    assert "gold.csv: 1 series\n  gold\n    frequency = monthly, min_window = 36, large_rise = 0.5" in done.out
    assert "  tin\n    frequency = monthly, min_window = 36, lags = 2" in done.out
    assert done.err.splitlines() == [
        "warning: none/*.csv: no file matches",
        "warning: gold.csv and mines.csv hold different series named 'gold': give one a `prefix`",
        """warning: [series."glod"] applies to none of the series that were found: did you mean 'gold'?""",
        "warning: `join` names 'cpi', which is none of the series that were found",
    ]
    assert not list(tmp_path.glob("*.db"))


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"group": "metals"}, "settings = { group = ... }"),
        ({"every_seconds": 5}, "belongs in another section"),
        ({"prefx": "a"}, "did you mean 'prefix'"),
        ({"settings": {"aset": "housing"}}, "settings of [[files]] number 1: unknown setting 'aset': did you mean"),
        ({"settings": {"calendar": "XNSY"}}, "did you mean 'XNYS'"),
    ],
)
def test_a_misplaced_key_is_told_where_it_belongs(tmp_path, block, words):
    config = write_config(tmp_path / "c.toml", files={"paths": ["a.csv"]} | block)
    assert words in refusal("run", "--check", "--config", config)
