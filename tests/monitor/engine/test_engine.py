"""Feeds as they really are, on both databases."""

import multiprocessing
import random
from contextlib import closing
from datetime import date, timedelta

import pytest

from bubblewatch.core.errors import SettingsError
from bubblewatch.core.records.write_batch import new_version
from bubblewatch.sinks.store.store import Fenced
from support.data import bubbly, message, messages, month
from support.feed import Feed, assert_same_results, fed
from support.service import query

ALERTS = "SELECT kind, direction, cause, CAST(time AS TEXT), CAST(started AS TEXT) FROM alerts ORDER BY seq"


@pytest.fixture
def other(tmp_path):
    return f"sqlite:///{tmp_path}/other.db"


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"statistic": "forward"},
        {"statistic": "sign"},
        {"statistic": "robust"},
        {"statistic": "max"},
        {"statistic": "cusum"},
        {"thresholds": "wild"},
        {"max_window": 50},
    ],
    ids=str,
)
def test_restarts_and_batch_sizes_change_nothing(db, other, settings):
    payloads = messages("a", bubbly())
    for begin in range(0, 160, 23):
        fed(db, payloads[begin : begin + 23], 1 + begin % 7, **settings)
    assert_same_results(db, fed(other, payloads, **settings))


@pytest.mark.parametrize(
    ("frequency", "spellings"),
    [
        ("monthly", ["2020-01-31", "2020-01-01", "2020-01", "2020-01-01T00:00:00+09:00", "2020-01-31T23:00:00-05:00"]),
        ("daily", ["2020-01-02", "2020-01-02T00:00:00Z", "2020-01-02 16:00", "2020-01-01T19:00:00-05:00"]),
        ("weekly", ["2020-01-06", "2020-01-12"]),
        ("quarterly", ["2020-01-01", "2020-03-31"]),
    ],
)
def test_one_period_holds_one_observation(db, frequency, spellings):
    fed(db, [message("a", time, 5.0) for time in spellings], frequency=frequency)
    assert query(db, "SELECT CAST(time AS TEXT) FROM observations") == [(spellings[0],)]
    assert query(db, "SELECT stored, revised, duplicate FROM positions") == [(1, 0, len(spellings) - 1)]


@pytest.mark.parametrize("seed", range(4))
def test_revised_and_late_values_end_where_the_final_values_would(db, other, seed):
    chance = random.Random(seed)
    prices = bubbly(seed, 130, ((50, 75), (105, 130)))
    final = messages("a", prices)
    missing = set(chance.sample(range(129), 8))
    wrong = set(chance.sample(range(130), 8))
    first = [message("a", t, prices[t] * 1.1) if t in wrong else final[t] for t in range(130) if t not in missing]
    fed(db, first)
    issued = query(db, ALERTS)
    assert query(db, "SELECT gaps FROM series")[0][0] > 0
    fed(db, [final[t] for t in chance.sample(sorted(missing | wrong), len(missing | wrong))], 1 + seed)

    assert_same_results(db, fed(other, final), alerts=False)
    assert query(db, ALERTS)[: len(issued)] == issued
    state = "SELECT gaps, observations, direction FROM series"
    assert query(db, state) == query(other, state) == [(0, 130, "up")]
    kept = query(db, "SELECT CAST(time AS TEXT), old_value FROM revisions ORDER BY 1")
    assert kept == [(month(t), None if t in missing else prices[t] * 1.1) for t in sorted(missing | wrong)]
    kinds = [alert[0] for alert in query(db, ALERTS)]
    assert kinds == ["onset", "end"] * (len(kinds) // 2) + ["onset"]


def test_correcting_a_typo_ends_its_episode_and_says_why(db):
    prices = bubbly(0, 61, ())
    prices[58:60] *= [1.02, 1.05]
    fed(db, [*messages("a", prices[:60]), message("a", 60, prices[60] * 10), message("a", 60, prices[60])])
    assert query(db, ALERTS)[-1][:4] == ("end", "up", "revision", month(60))
    assert "has ended after a value was corrected" in query(db, "SELECT message FROM alerts ORDER BY seq")[-1][0]
    assert query(db, "SELECT direction FROM series") == [(None,)]


def test_a_revision_inside_an_open_episode_does_not_announce_it_again(db):
    prices = bubbly()[:98]
    issued = query(fed(db, messages("a", prices)), ALERTS)
    assert query(fed(db, [message("a", 90, prices[90] * 1.001)]), ALERTS) == issued != []


def test_rejections_name_their_reason_and_keep_the_payload(db):
    cases = [
        ("malformed", b'{"series": "a", "time": "2020-01-01", "value": "1"}'),
        ("malformed", b'{"series": "a", "time": "2020-01-01", "value": true}'),
        ("too_large", b" " * 65_537),
        ("too_deep", b"[" * 33 + b"]" * 33),
        ("bad_name", message("x" * 201, 0, 1.0)),
        ("bad_name", message("a\0", 0, 1.0)),
        ("bad_time", message("a", "01/02/2020", 1.0)),
        ("bad_time", message("a", "2020-01-31T24:00:00", 1.0)),  # on every version of Python
        ("future", message("a", str(date.today() + timedelta(70)), 1.0)),
        ("non_finite", message("a", 0, float("inf"))),
        ("transform", message("a", 0, 0.0)),
        ("transform", message("ratio", 0, 1.0, rent=0.0)),
        ("missing_input", message("ratio", 0, 1.0, cpi=1.0)),
        ("out_of_range", message("level", 0, 1e308)),
    ]
    sections = {"ratio": {"divide_by": "rent"}, "level": {"transform": "level"}}
    good = [message(name, 0, 1.0) for name in "ab"]
    over = message("c", 0, 1.0)
    fed(db, [payload for _, payload in cases] + [*good, over], 5, sections=sections, max_series=2)
    expected = [(reason, payload[:65_536].decode()) for reason, payload in [*cases, ("too_many_series", over)]]
    assert query(db, "SELECT reason, payload FROM rejected ORDER BY id") == expected
    assert "'rent'" in query(db, "SELECT detail FROM rejected WHERE reason = 'missing_input'")[0][0]
    assert query(db, "SELECT name FROM series ORDER BY 1") == [("a",), ("b",)]


def test_a_member_that_lost_its_partition_cannot_write(db):
    with closing(Feed(db)) as old, closing(Feed(db)) as new:
        with pytest.raises(Fenced):
            old.send(messages("a", [1.0]))
        new.send(messages("a", [2.0]))
    assert query(db, "SELECT value FROM observations") == [(2.0,)]


def test_a_series_on_two_partitions_stays_whole(db, other):
    payloads = messages("a", bubbly())
    with closing(Feed(db, "p0")) as one, closing(Feed(db, "p1")) as two:
        for t in range(0, 160, 4):
            (one, two)[t // 4 % 2].send(payloads[t : t + 4])
        assert_same_results(db, fed(other, payloads))
        # To the copy in `two` this is a duplicate, but the stored value has moved on.
        one.send([message("a", 159, 1.0)])
        two.send(payloads[159:])
    assert_same_results(db, other, alerts=False)


def test_changed_settings_recompute_the_readings_and_keep_the_alerts(db, other):
    payloads = messages("a", bubbly()[:90])
    issued = query(fed(db, payloads), ALERTS)
    with closing(Feed(db, alpha=1e-6, fleet=10**6)) as feed:
        feed.apply_changed_settings()
    assert_same_results(db, fed(other, payloads, alpha=1e-6, fleet=10**6), alerts=False)
    assert query(db, ALERTS) == [*issued, ("end", "up", "settings", month(89), issued[-1][4])]


@pytest.mark.parametrize("change", [{"frequency": "quarterly"}, {"divide_by": "rent"}], ids=str)
def test_settings_that_the_past_does_not_fit_are_refused_and_change_nothing(db, other, change):
    payloads = messages("a", bubbly()) + messages("b", bubbly())
    with closing(Feed(fed(db, payloads), sections={"b": change}, alpha=0.01)) as feed:
        with pytest.raises(SettingsError, match=r"'b' do not fit .* restore the settings"):
            feed.apply_changed_settings()
        feed.send(messages("b", [1.0], first=300))
    assert query(db, "SELECT reason FROM rejected") == [("settings",)]
    assert_same_results(db, fed(other, payloads))


def test_a_forked_writer_draws_its_own_versions():
    context = multiprocessing.get_context("fork")
    drawn = context.Value("q")
    (child := context.Process(target=lambda: setattr(drawn, "value", new_version()))).start()
    child.join(60)
    assert child.exitcode == 0
    assert drawn.value != new_version()
