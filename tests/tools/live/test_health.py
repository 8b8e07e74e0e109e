"""The server when its database is odd, hung, locked or being backed up."""

import asyncio
import os
import signal
import sqlite3
from contextlib import closing, contextmanager

import aiohttp
import pytest

from servers import until
from support import join, split


@contextmanager
def connected(url):
    import psycopg

    with psycopg.connect(url, autocommit=True) as db:
        yield db


def test_a_database_in_sql_ascii_works(start, postgres, stream):
    server = start(
        store=postgres.new_database("ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0")
    )
    assert server.post("s", stream)["stored"] and server.ask("/streams/s/packets") == (200, stream)


def test_hung_connections_are_replaced_and_health_tells_of_a_hung_table(start, postgres, stream):
    server, packets = start(store=(url := postgres.new_database())), split(stream)
    server.post("s", join(packets[:5]))
    with connected(url) as db:
        others = "datname = current_database() AND pid <> pg_backend_pid() AND state = 'idle'"
        hung = [pid for (pid,) in db.execute(f"SELECT pid FROM pg_stat_activity WHERE {others}")]
        try:
            for pid in hung:
                os.kill(pid, signal.SIGSTOP)
            assert hung and server.post("s", join(packets[5:9]))["stored"] == 4
        finally:
            for pid in hung:
                os.kill(pid, signal.SIGCONT)
        assert server.ask("/healthz")[0] == 200

        with db.transaction():
            db.execute("LOCK TABLE log")
            until(lambda: server.ask("/healthz")[0] == 503)
    assert server.post("s", stream)["stored"] == len(packets) - 9
    assert server.ask("/healthz")[0] == 200


def test_a_locked_stream_holds_up_no_other(start, postgres, stream):
    server = start(store=(url := postgres.new_database()))
    server.post("locked", stream)
    with connected(url) as db, db.transaction():
        db.execute("SELECT 1 FROM streams FOR UPDATE")

        async def both():
            uploads = (
                asyncio.to_thread(server.ask, f"/streams/{name}/packets", stream)
                for name in ("locked", "free")
            )
            return [(await upload)[0] for upload in asyncio.as_completed(list(uploads))]

        assert asyncio.run(both()) == [200, 503]


def test_a_deletion_during_a_backup_says_what_is_left_and_erases_it_later(start, stream, tmp_path):
    server, packets = start(), split(stream)
    server.post("patient", stream)

    def traces():
        data = b"".join(path.read_bytes() for path in (tmp_path / "store").iterdir())
        return sum(packet in data for packet in packets[2:-1])

    assert traces()  # closing the files now would drop the backup's locks
    with closing(sqlite3.connect(tmp_path / "store" / "packets.sqlite")) as backup:
        backup.execute("BEGIN")
        backup.execute("SELECT count(*) FROM log").fetchall()
        for _ in range(2):
            status, answer = server.ask("/streams/patient", method="DELETE")
            assert status == 202 and b'"erased": false' in answer and b"backup" in answer
        assert server.ask("/streams/patient/packets")[0] == 404
        assert server.post("other", join(packets[:2]))["stored"] == 2
        server.kill()
    server = start()
    until(lambda: not traces() and server.ask("/streams/patient", method="DELETE")[0] == 404)


@pytest.mark.parametrize("is_busy", [False, True])
def test_a_deletion_reaches_the_socket_on_another_server(start, postgres, stream, is_busy):
    url, packets = postgres.new_database(), split(stream)
    one, other = start(store=url), start(store=url)
    one.post("s", join(packets[:3]))

    async def send():
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{other.url}/streams/s/socket") as socket,
        ):
            assert one.ask("/streams/s", method="DELETE")[0] == 200
            if is_busy:
                await socket.send_bytes(join(packets[3:]))
            return await socket.receive_json(timeout=30)

    assert asyncio.run(send())["status"] == 410
    assert one.json("/streams") == other.json("/streams") == []


def test_an_sqlite_that_is_too_old_is_refused_at_the_start(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 31, 1))
    assert cli("token", "add", "--store", tmp_path, "--stream", "*", "--read").refused("needs 3.32")
