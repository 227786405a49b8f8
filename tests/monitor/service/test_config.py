import pytest

from bubblewatch.engine.series_config import SettingsResolver
from bubblewatch.service import config
from support.service import refusal, write_config

FILES = {"files": {"paths": ["*.csv"]}}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({}, "give a source"),
        (FILES | {"databse": {}}, "did you mean 'database'"),
        (FILES | {"defaults": {"lag": 1}}, "[defaults]: unknown setting 'lag': did you mean 'lags'"),
        (
            FILES | {"series": {"a*": {"min_window": "psy"}}},
            "[series.\"a*\"]: min_window 'psy' needs a finished sample",
        ),
        (FILES | {"http": {"listen": "here"}}, "HOST:PORT"),
        (FILES | {"webhooks": [{"url": "ftp://hunter2"}]}, "webhooks.0.url"),
        (FILES | {"webhooks": [{"url": "http://127.0.0.1", "name": "a"}] * 2}, "same name"),
        (FILES | {"webhooks": [{"url": "http://127.0.0.1", "headers": {"A": "hunter2\r\nB: c"}}]}, "printable"),
        (FILES | {"database": {"url": "postgresql://u:hunter2@x@127.0.0.1/d"}}, "%40"),
        (FILES | {"database": {"url": "postgresql:/u:hunter2@127.0.0.1/d"}}, "malformed"),
        (FILES | {"database": {"url": "host=127.0.0.1 password=hunter2"}}, "malformed"),
        (FILES | {"database": {"url": "postgresql://u:hunter2@127.0.0.1/d?sslmod=require"}}, "'sslmod'"),
        (FILES | {"webhooks": [{"url": "http://127.0.0.1", "headers": {"A": "hunter2 "}}]}, "either end"),
        (FILES | {"webhooks": [{"url": "http://127.0.0.1", "secret": ""}]}, "secret"),
        (FILES | {"kafka_alerts": {"topic": "a"}}, "bootstrap_servers"),
        ({"kafka": {"bootstrap_servers": "127.0.0.1:1", "options": {"sasl_password": "hunter2"}}}, "not an option"),
        (
            {"kafka": {"bootstrap_servers": "127.0.0.1:1", "options": {"enable_auto_commit": True}}},
            "by bubblewatch itself",
        ),
    ],
)
def test_a_bad_configuration_is_named_without_its_secrets(tmp_path, sections, words):
    line = refusal("run", "--check", "--config", write_config(tmp_path / "c.toml", **sections))
    assert words in line
    assert "hunter2" not in line


def test_the_environment_overrides_any_key(tmp_path):
    path = write_config(tmp_path / "c.toml", kafka={"bootstrap_servers": "127.0.0.1:1"}, series={"BTC-*": {"lags": 0}})
    variables = {
        "KAFKA__OPTIONS__SASL_PLAIN_PASSWORD": "12345",
        "KAFKA__OPTIONS__SSL_CHECK_HOSTNAME": "false",
        "KAFKA__OPTIONS__SESSION_TIMEOUT_MS": "7000",
        "WEBHOOKS__0__URL": "http://127.0.0.1/a",
        "SERIES__BTC__LAGS": "2",
        "LIMITS__SERIES": "5",
        "DEFAULTS__ALPHA": "0.01",
    }
    loaded = config.load(path, {f"BUBBLEWATCH_{name}": value for name, value in variables.items()})
    assert loaded.kafka.options == {
        "sasl_plain_password": "12345",
        "ssl_check_hostname": False,
        "session_timeout_ms": 7000,
    }
    assert (loaded.limits.series, loaded.http.listen) == (5, "127.0.0.1:9464")
    settings = SettingsResolver(loaded.defaults, loaded.series).config_for("BTC-USD").settings
    assert (settings.lags, settings.alpha) == (2, 0.01)
    assert set(loaded.secrets()) == {"12345", "http://127.0.0.1/a"}


def test_an_exact_name_beats_a_pattern_and_the_first_pattern_the_rest():
    plan = SettingsResolver({"lags": 3}, {"b*": {"frequency": "daily"}, "*": {"lags": 0}, "b[1]": {"lags": 2}})
    found = [(s.lags, s.min_window) for s in (plan.config_for(name).settings for name in ("btc", "gold", "b[1]"))]
    assert found == [(3, 90), (0, 36), (2, 36)]
