"""Nothing that can be put on a topic stops the feed."""

import json
from contextlib import closing

from hypothesis import given, settings
from hypothesis import strategies as st

from bubblewatch.core.errors import REASONS
from support.data import SOAK, message, messages, month
from support.feed import Feed
from support.service import query

text = st.text(st.characters() | st.sampled_from("\0\ud800\udfff\n'\"\\%?:;"), max_size=8)
numbers = st.floats() | st.sampled_from([1e308, -1e308, 1e60, 1e-308, 5e-324, 0, 10**400, 1, 2.5])
anything = st.recursive(
    st.none() | st.booleans() | numbers | text,
    lambda inner: st.lists(inner) | st.dictionaries(text, inner),
    max_leaves=5,
)
names = st.sampled_from(["level", "log", "ratio", "ivx", "x" * 200, "x" * 201, "'; DROP TABLE series; --"]) | text
times = st.integers(0, 60).map(month) | st.sampled_from(
    ["0001-01-01", "9999-12-31", "0001-01-01T00:30:00+01:00", "9999-12-31T23:59:59-01:00", "2020-02-30", "2020-W53-7"]
)
inputs = st.dictionaries(st.just("d") | text, numbers | st.none(), max_size=3)
plausible = st.fixed_dictionaries({"series": names, "time": times, "value": numbers}, optional={"inputs": inputs})
wild = st.fixed_dictionaries({}, optional=dict.fromkeys(["series", "time", "value", "inputs", "other"], anything))
payloads = st.one_of(
    st.binary(max_size=40),
    (plausible | wild | anything).map(lambda content: json.dumps(content).encode()),
    plausible.map(lambda content: json.dumps(content, ensure_ascii=False).encode(errors="surrogatepass")),
    st.builds(
        lambda name, t, v, d: message(name, t, v, d=d),
        st.sampled_from(["level", "ratio", "ivx", "housing", "shares", "held"]),
        times,
        numbers,
        numbers,
    ),
    st.builds(
        lambda part, times: part * times, st.sampled_from([b"[", b'{"a":', b'"\\']), st.sampled_from([40, 9000, 70_000])
    ),
)


def test_every_message_is_stored_revised_duplicate_or_rejected(db):
    sections = {
        "level": {"transform": "level"},
        "ratio": {"divide_by": "d"},
        "ivx": {"fundamentals": "d", "max_window": 100},
        "housing": {"asset": "housing", "against": "d"},
        "shares": {"asset": "equity", "splits": "d", "jumps": "mend"},
        "held": {"fundamentals": "d", "fitted_until": "1983-01-01"},
    }
    with closing(Feed(db, sections=sections, max_series=40)) as feed:
        feed.send([message(name, t, 1.0 + t % 7, d=2.0 + t % 3) for name in (*sections, "log") for t in range(45)])

        @settings(max_examples=3000 if SOAK else 150)
        @given(st.lists(payloads, min_size=1, max_size=12))
        def send(batch):
            feed.send(batch + batch[:1])

        send()
        before = query(db, "SELECT stored FROM positions")[0][0]
        feed.send(messages("log", [3.0], first=200))

    ((position, stored, revised, duplicate, rejected),) = query(
        db, "SELECT position, stored, revised, duplicate, rejected FROM positions"
    )
    assert position == stored + revised + duplicate + rejected
    assert min(revised, duplicate, rejected) > 0
    assert stored == before + 1 == query(db, "SELECT count(*) FROM observations")[0][0]
    assert revised == query(db, "SELECT count(old_value) FROM revisions")[0][0]
    assert rejected == query(db, "SELECT count(DISTINCT position) FROM rejected")[0][0]
    assert {reason for (reason,) in query(db, "SELECT reason FROM rejected")} <= set(REASONS)
    assert not query(db, "SELECT 1 FROM readings WHERE abs(bsadf) > 1e308 OR abs(adf) > 1e308")
