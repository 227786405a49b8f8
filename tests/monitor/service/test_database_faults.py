"""Restores, full disks, poolers, failovers and read-only files."""

import os
import sqlite3
import time
from contextlib import closing

from support.data import bubbly, messages, price_file
from support.faults import faults_of
from support.feed import Feed, assert_same_results, fed
from support.servers import Postgres, Server, free_port, program
from support.service import as_json, handled, kafka, query, refusal


def test_a_restore_under_a_running_service_is_read_again(broker, topic, services, db, tmp_path, request):
    old = messages("a", bubbly())
    new = messages("b", bubbly(1))
    faults = faults_of(db, tmp_path, request)
    broker.create(topic)
    broker.send(topic, old[:60])
    service = services.start(db, kafka=kafka(broker, topic))
    service.until(lambda: handled(db) == 60, "the first part")
    faults.back_up()
    broker.send(topic, new + old[60:])
    service.until(lambda: handled(db) == 320, "the rest")
    faults.restore()
    service.until(lambda: handled(db) == 320, "the rest again, with no new message to prompt it")
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/b.db", old + new))


def test_a_cached_series_that_the_database_has_lost_is_not_taken_for_stored(db):
    with closing(Feed(db)) as feed:
        feed.send(messages("a", [1.0, 2.0]))
        for table in ("history", "series"):
            query(db, f"DELETE FROM {table}")
        feed.send(messages("a", [1.0, 2.0]))
    assert query(db, "SELECT count(*) FROM observations") == [(2,)]


def test_a_sqlite_file_that_is_replaced_is_filled_again(services, tmp_path):
    db = f"sqlite:///{tmp_path}/a.db"
    path = price_file(tmp_path)
    service = services.start(db, files={"paths": [path]})
    service.until(lambda: handled(db) == 160, "the file")
    fed(f"sqlite:///{tmp_path}/backup.db", messages("prices", bubbly()[:9]))
    for ending in ("-wal", "-shm"):
        (tmp_path / f"a.db{ending}").unlink()
    (tmp_path / "backup.db").replace(tmp_path / "a.db")
    service.until(lambda: query(db, "SELECT count(*) FROM observations") == [(160,)], "the file again")


def test_a_full_disk_is_shown_and_waited_out(services, db, tmp_path, request):
    path = price_file(tmp_path, bubbly()[:50])
    faults = faults_of(db, tmp_path, request)
    service = services.start(db, files={"paths": [path], "poll_seconds": 0.1}).ready()
    faults.fill_disk([service], True)
    price_file(tmp_path)
    service.until(lambda: "database:" in service.get("/readyz").text, "the outage")
    assert not any(time.sleep(0.1) or service.get("/readyz").status_code == 200 for _ in range(20))
    faults.fill_disk([service], False)
    service.ready()
    assert_same_results(db, fed(f"sqlite:///{tmp_path}/b.db", messages("prices", bubbly())))


def test_a_transaction_pooler(postgres, tmp_path):
    direct = postgres.new_database()
    port = free_port()
    name = direct.split("/")[3].partition("?")[0]
    ini = postgres.folder / f"{port}.ini"
    pool = "pool_mode = transaction\nserver_reset_query_always = 1\nauth_type = any\nunix_socket_dir =\n"
    ini.write_text(
        f"[databases]\n{name} = host={postgres.folder} user=postgres\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n{pool}"
    )
    binary = "/usr/sbin/pgbouncer" if os.path.exists("/usr/sbin/pgbouncer") else program("pgbouncer")
    with Server(tmp_path, [binary, *["-u", "postgres"] * (os.geteuid() == 0), ini], port):
        fed(f"postgresql://postgres@127.0.0.1:{port}/{name}", messages("a", bubbly()), 8)
    assert_same_results(direct, fed(f"sqlite:///{tmp_path}/b.db", messages("a", bubbly())))


def test_a_failover_between_two_hosts(services, tmp_path):
    ports = [free_port(), free_port()]
    path = price_file(tmp_path, bubbly()[:50])
    servers = [Postgres(ports[0])]
    try:
        servers.append(servers[0].standby(ports[1]))
        db = f"postgresql://postgres@127.0.0.1:{ports[1]},127.0.0.1:{ports[0]}/postgres"
        service = services.start(db, files={"paths": [path], "poll_seconds": 0.1}).ready()
        standby = f"postgresql+psycopg://postgres@127.0.0.1:{ports[1]}/postgres"
        service.until(lambda: handled(standby) == 50, "the standby's copy")
        servers[0].stop()
        price_file(tmp_path)
        service.until(lambda: "database:" in service.get("/readyz").text, "the outage")
        assert "read-only" in services.once(standby, status=1, files={"paths": [path]}).log
        servers[1].promote()
        service.until(lambda: handled(standby) == 160, "the rest, on the new primary")
    finally:
        for server in servers:
            server.close()


def test_status_reads_a_file_that_it_cannot_write(tmp_path, monkeypatch):
    url = fed(f"sqlite:///{tmp_path}/a.db", messages("a", bubbly()))
    connect = sqlite3.dbapi2.connect

    def as_a_reader(path, *arguments, **options):  # permissions do not bind root
        if str(path).startswith(str(tmp_path)):
            raise sqlite3.OperationalError("attempt to write a readonly database")
        return connect(path, *arguments, **options)

    monkeypatch.setattr(sqlite3.dbapi2, "connect", as_a_reader)
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert as_json("status", "--db", url)["series"][0]["observations"] == 160


def test_an_old_sqlite_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    assert "3.35 is needed" in refusal("replay", price_file(tmp_path), "--db", tmp_path / "a.db")
