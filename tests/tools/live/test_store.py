"""Migration, expiry, copies, and several servers on one database."""

import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from http.client import HTTPException

import numpy as np
import pytest

import ecgcs
from ecgcs.live.store import access
from ecgcs.live.store.packets import Store, Upload
from ecgcs_decoder import Capture
from servers import until
from support import GOLDEN, join, same, split

KILLED_IN_MID_MIGRATION = """
import os, sys
from ecgcs.live.store import packets, streams
streams.Writer.save = lambda self: os._exit(9)
packets.Store(sys.argv[1])
"""


def test_a_store_of_version_1_opens_even_after_a_kill_in_its_migration(start, tmp_path):
    (tmp_path / "store").mkdir()
    with closing(sqlite3.connect(tmp_path / "store" / "packets.sqlite")) as db:
        db.executescript((GOLDEN / "store-1.sql").read_text())
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_MID_MIGRATION, tmp_path / "store"])
    golden, server = (GOLDEN / "balanced.ecs").read_bytes(), start()
    assert killed.returncode == 9 and same(server.signal("golden"), ecgcs.decode(golden).mv)
    assert server.post("golden", golden)["stored"] == 0


def test_a_store_of_version_2_opens_and_goes_on(tmp_path):
    with closing(sqlite3.connect(tmp_path / "packets.sqlite")) as db:
        db.executescript((GOLDEN / "store-2.sql").read_text())
    with closing(Store(str(tmp_path))) as store:
        for name, path in (("one", "small-packets.ecs"), ("two", "format-2/adaptive-eventful.ecs")):
            golden = (GOLDEN / path).read_bytes()
            store.write([Upload(name, split(golden), 2e9)], 9)  # the store holds the first half
            stream, (run,) = store.stream(name), Capture(golden).runs
            assert b"".join(store.export(stream)) == join(dict.fromkeys(split(golden)))
            assert stream.unplaced == 0
            assert [(r.length, r.times) for r in stream.runs] == [(run.length, run.times)]
        assert access.list_tokens(store.database)[0]["label"] == "golden"


def test_old_ecg_expires_and_the_rest_keeps_its_place(place, stream):
    packets = split(stream)
    with closing(Store(place)) as store:
        store.write([Upload("s", packets[:8], 100.0), Upload("s", packets[8:], 300.0)], 9)
        store.write([Upload("gone", packets, 100.0)], 9)
        assert [store.expire(name, 200.0) for name in ("s", "gone")] == [6, len(packets)]
        (kept,) = store.streams()
        with pytest.warns(UserWarning, match="missing"):
            mv = ecgcs.decode(b"".join(store.export(kept))).mv
    assert np.isnan(mv[:3072]).all() and same(mv[3584:], ecgcs.decode(stream).mv[3584:])


def test_keep_expires_on_a_running_server(start, stream):
    server = start("--keep", 2 / 86400)
    server.post("s", stream)
    assert server.json("/streams") and until(lambda: server.json("/streams") == [])


def test_a_copy_there_and_back_keeps_packets_times_and_tokens(cli, postgres, stream, tmp_path):
    places = [str(tmp_path / "a"), postgres.new_database(), str(tmp_path / "b")]
    with closing(Store(places[0])) as store:
        store.write([Upload("s", [p], 1e9 + at) for at, p in enumerate(reversed(split(stream)))], 9)
        access.add_token(store.database, "s", True, False, "Zoë")
    for source, target in (places[:2], places[:2], places[1:]):
        assert cli("store", "copy", source, target).status == 0
    contents = []
    for place in places:
        with closing(Store(place)) as store:
            (s,) = store.streams()
            contents.append((list(store.log(s)), s.arrivals, access.list_tokens(store.database)))
    assert contents[0] == contents[1] == contents[2] and len(contents[0][2]) == 1
    assert cli("store", "copy", tmp_path / "none", places[2]).refused("no store")


def test_servers_take_turns_through_a_kill_and_a_restart_of_the_database(start, postgres, ecg):
    whole, url = ecgcs.encode(ecg), postgres.new_database()
    servers, packets, taken = [start(store=url), start(store=url)], split(whole), []

    def mishaps():
        until(lambda: len(taken) > 50)
        servers[0].kill()
        until(lambda: len(taken) > 100)
        postgres.control("restart", "-m", "immediate")

    thread, turn = threading.Thread(target=mishaps), 0
    thread.start()
    for packet in packets:  # each is sent until it is acknowledged, and never after
        while packet not in taken:
            turn += 1
            with suppress(OSError, HTTPException):
                if servers[turn % 2].ask("/streams/s/packets", join([packet]))[0] == 200:
                    taken.append(packet)
            time.sleep(0.005)
    thread.join()
    assert until(lambda: servers[1].ask("/healthz")[0] == 200)
    assert servers[1].ask("/streams/s/packets") == (200, whole)
    assert same(servers[1].signal("s"), ecgcs.decode(whole).mv)
