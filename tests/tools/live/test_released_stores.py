"""Stores and spools as the second release left them. Their ECG is synthetic.

Each stream in the store stops at a moment when its receiver held packets, doubts or half a
description. `store/` has the packets that followed, and where that release then placed them.
"""

import hashlib
import json
import sqlite3
import subprocess
from contextlib import closing

import pytest

from ecgcs.live.store import access
from ecgcs.live.store.packets import Store, Upload
from support import ECGCS, GOLDEN, split

RELEASE = GOLDEN / "release-0.2"


def load_sqlite(path, script):
    path.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script.read_text())


@pytest.fixture
def released_store(place, tmp_path):
    if place.startswith("postgresql://"):
        import psycopg

        with psycopg.connect(place) as db:
            db.execute((RELEASE / "store-postgres.sql").read_text())
    else:
        load_sqlite(tmp_path / "store" / "packets.sqlite", RELEASE / "store.sql")
    with closing(Store(place)) as store:
        yield store


def test_a_released_store_goes_on_placing_packets_as_that_release_did(released_store):
    store, expected = released_store, json.loads((RELEASE / "store/expected.json").read_text())
    assert [stream.name for stream in store.streams()] == list(expected)
    for name in expected:
        store.write(
            [Upload(name, split((RELEASE / f"store/{name}-rest.ecs").read_bytes()), 1.9e9)], 99
        )
        stream = store.stream(name)
        packets = store.packets_of(stream)
        runs = [[run.length, packets.heard(run, 0, run.windows).tolist()] for run in stream.runs]
        found = {"packets": stream.packets, "unplaced": stream.unplaced, "runs": runs}
        assert found == expected[name], name


def test_a_released_store_keeps_its_tokens_and_its_audit_log(released_store):
    (token,) = access.list_tokens(released_store.database)
    (entry,) = access.read_audit(released_store.database, None)
    assert (token["label"], token["read"], token["write"]) == ("golden", True, False)
    assert (entry["action"], entry["stream"]) == ("read runs", "life-0")


def test_a_released_spool_is_found_and_sent_whole(start, tmp_path):
    server = start()
    digest = hashlib.sha256(f"{server.url}/streams/bench".encode()).hexdigest()
    load_sqlite(tmp_path / "spool" / f"bench-{digest[:8]}.spool", RELEASE / "spool.sql")
    flags = ["--to", server.url, "--name", "bench", "--spool", tmp_path / "spool"]
    subprocess.run([*ECGCS, "receive", "-", *flags], input=b"", check=True, timeout=60)
    assert (
        server.ask("/streams/bench/packets")[1] == (GOLDEN / "format-2/adaptive.ecs").read_bytes()
    )
