"""The real server, in a process of its own, on loopback."""

import asyncio
import json
import resource
import shutil
import socket
import sqlite3
import ssl
import subprocess
from base64 import b64encode
from contextlib import ExitStack, closing

import aiohttp
import numpy as np
import pytest

import ecgcs
from ecgcs import Settings
from ecgcs_decoder import has_rows
from servers import until
from support import (
    ECGCS,
    fast_bytes,
    join,
    make_config,
    quietly,
    same,
    sealed,
    split,
    window_of,
    with_a_far_end,
)


def test_a_posted_stream_comes_back_in_every_form(server, stream, tmp_path):
    offline, count = ecgcs.decode(stream).mv, len(split(stream))
    assert server.post("a", stream) == {"stored": count, "duplicates": 0, "damaged_bytes": 0}
    assert server.post("a", stream)["duplicates"] == count
    assert server.ask("/streams/a/packets") == (200, stream)
    assert same(server.signal("a"), offline)
    assert same(server.signal("a", "?start=7.5&duration=3"), offline[2700:3780])
    for suffix in ("csv", "edf"):
        (tmp_path / f"a.{suffix}").write_bytes(server.ask(f"/streams/a/signal.{suffix}")[1])
        assert np.allclose(ecgcs.read(tmp_path / f"a.{suffix}").mv, offline, atol=1e-4)
    entry = next(entry for entry in server.json("/streams") if entry["name"] == "a")
    assert (entry["duration_s"], entry["bytes"], entry["ended"]) == (20, len(stream), True)
    assert b"\necgcs_packets_duplicate_total " in server.ask("/metrics")[1]


def test_a_download_can_learn_the_patient(server, short):
    stream = ecgcs.encode(short, Settings(matrix="sparse", cr=85))
    server.post("learned", stream)
    part = server.signal("learned", "?method=patient&start=5&duration=5")
    assert same(part, ecgcs.decode(stream, "patient").mv[1800:3600])
    assert not same(part, server.signal("learned", "?start=5&duration=5"))


def test_late_packets_fill_their_gaps_also_in_the_live_view(server, stream):
    late = [p for p in split(stream) if window_of(p) == 11]
    server.post("late", join(p for p in reversed(split(stream)) if p not in late))
    assert np.isnan(server.signal("late")).sum() == 512
    assert until(lambda: server.json("/streams/late/live")["uv"]).count(None) == 512
    server.post("late", join(late))
    offline = ecgcs.decode(stream).mv
    assert same(server.signal("late"), offline)
    view = until(lambda: (view := server.json("/streams/late/live"))["loss_percent"] == 0 and view)
    assert np.array_equal(view["uv"], np.rint(1000 * offline[view["first"] :, 0]))
    assert 80 < view["heart_rate_bpm"] < 130


def test_a_sensors_restart_overwrites_nothing_even_across_the_servers(start, ecg):
    a, b = (
        fast_bytes(make_config(), np.rint(ecg.mv[first : first + 2000] * 200))
        for first in (0, 9000)
    )
    for part in (a, b, a):
        server = start()
        server.post("s", part)
        mv, stored = server.signal("s"), server.ask("/streams/s/packets")[1]
        server.kill()
    assert len(mv) == 4360
    assert same(mv, quietly(ecgcs.decode, a + b).mv)
    assert same(mv, quietly(ecgcs.decode, stored).mv)


def test_packets_that_wait_for_their_description_survive_a_crash(start, short):
    stream = ecgcs.encode(short, Settings(payload=20))
    early = [p for p in split(stream) if has_rows(p) or p == split(stream)[0]]
    first = start()
    first.post("s", join(early))
    assert first.ask("/streams/s/signal.csv")[0] == 409
    first.kill()
    second = start()
    second.post("s", join(p for p in split(stream) if p not in early))
    assert same(second.signal("s"), ecgcs.decode(stream).mv)


def test_nothing_is_lost_when_the_server_is_killed_in_mid_stream(start, record, stream):
    first = start()
    command = [*ECGCS, "stream", record, "--to", first.url, "--name", "s", "--speed", "4", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as sensor:
        until(lambda: any(entry["packets"] > 3 for entry in first.json("/streams")))
        first.kill()
        second = start(port=first.port)
        assert json.loads(sensor.stdout.read())["reconnections"] > 0
    assert second.ask("/streams/s/packets")[1] == stream
    assert same(second.signal("s"), ecgcs.decode(stream).mv)


def test_replay_through_a_link_delivers_what_the_simulator_does(cli, server, record, tmp_path):
    link = ["--link", "ble-broadcast", "--loss", 0.2]
    cli("simulate", record, *link, "-o", tmp_path / "got.ecs")
    assert (
        cli("stream", record, "--to", server.url, "--name", "lossy", "--speed", 0, *link).status
        == 0
    )
    assert server.ask("/streams/lossy/packets")[1] == (tmp_path / "got.ecs").read_bytes()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it fills the disk by Linux's prlimit")
def test_a_full_disk_gives_an_error_and_the_resend_succeeds(start, stream, tmp_path):
    server, half = start(), join(split(stream)[:8])
    server.post("s", half)
    size = (tmp_path / "store" / "packets.sqlite-wal").stat().st_size
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, -1))
    assert [server.ask("/streams/s/packets", stream)[0], server.ask("/healthz")[0]] == [507, 503]
    assert server.ask("/streams/s/packets")[1] == half
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
    assert server.ask("/healthz")[0] == 200
    server.post("s", stream)
    assert server.ask("/streams/s/packets")[1] == stream


def test_a_store_in_use_or_of_a_newer_version_is_refused(cli, start, tmp_path):
    server, arguments = start(), ["serve", "--store", tmp_path / "store", "--port", 0]
    assert cli(*arguments).refused("another server")
    same_port = cli("serve", "--store", tmp_path / "other", "--port", server.port)
    assert same_port.refused("another --port")
    server.process.terminate()
    assert server.process.wait() == 0
    with closing(sqlite3.connect(tmp_path / "store" / "packets.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    assert cli(*arguments).refused("upgrade")


def test_bad_requests_are_refused_and_store_nothing(server, stream):
    first = split(stream)[0]
    for body in (b"", b"hello" * 99, join([sealed(first[:1] + b"\3" + first[2:-2])])):
        assert server.ask("/streams/bad/packets", body)[0] == 400
    for name in ("..%2Fup", "%3Cscript%3E", ".hidden", "x" * 65, "a%0A"):
        assert server.ask(f"/streams/{name}/packets", stream)[0] in (400, 404)
    assert server.ask("/streams/bad/packets")[0] == 404
    server.post("query", stream)
    for query in ("start=x", "start=-1", "start=99", "duration=nan", "run=3", "run=inf"):
        assert server.ask(f"/streams/query/signal.csv?{query}")[0] == 400


def test_a_stream_that_claims_years_hurts_nobody(server, stream):
    server.post("years", with_a_far_end(stream))
    statuses = [server.ask(f"/streams/years/signal.{form}")[0] for form in ("csv", "npy", "edf")]
    assert statuses == [400, 400, 413]
    assert until(lambda: server.json("/streams/years/overview")["complete"])
    assert server.json("/streams/years/events")["events"][-1]["kind"] == "gap"
    assert server.signal("years", "?duration=10").shape == (3600, 1)


def test_a_stalled_download_hurts_nobody(server, ecg, stream):
    server.post("long", ecgcs.encode(ecgcs.Recording(np.tile(ecg.mv, (12, 1)), 360, ecg.leads)))
    with ExitStack() as stack:
        for _ in range(5):
            peer = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            peer.sendall(b"GET /streams/long/signal.csv HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert peer.recv(12).endswith(b"200")
        server.post("other", stream)
        assert server.signal("other").shape == (7200, 1)


def test_other_origins_and_names_are_refused(server, stream):
    assert server.ask("/streams", Origin=server.url)[0] == 200
    for headers in (
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Host": "other.example"},
        {"Sec_Fetch_Site": "cross-site"},
    ):
        assert (
            server.ask("/streams", **headers)[0]
            == server.ask("/streams/x/packets", stream, **headers)[0]
            == 403
        )


def test_the_socket_acknowledges_in_order_and_refuses_what_it_should(server, stream):
    async def talk(*messages, **options):
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{server.url}/streams/ws/socket", **options) as ws,
        ):
            for message in messages:
                await (ws.send_str if isinstance(message, str) else ws.send_bytes)(message)
            return [(await ws.receive()).data for _ in messages]

    damaged = join([split(stream)[3][:-1] + b"!"])
    answers = map(json.loads, asyncio.run(talk(stream, damaged, stream, "hello")))
    assert [(a.get("ack"), a.get("stored"), a.get("status")) for a in answers] == [
        (1, len(split(stream)), None),
        (2, 0, None),
        (3, 0, None),
        (None, None, 400),
    ]
    assert asyncio.run(talk(bytes(70_000))) == [aiohttp.WSCloseCode.MESSAGE_TOO_BIG]
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        asyncio.run(talk(stream, origin="https://other.example"))


def test_limits(start, stream):
    server = start("--max-streams", 1, "--max-body", 0.002)
    server.post("one", join(split(stream)[:-2]))
    assert server.ask("/streams/two/packets", stream)[0] == 429
    server.post("one", stream)  # which ends it, and so makes room
    server.post("two", stream)
    assert server.ask("/streams/one/packets", stream * 3)[0] == 413
    assert server.ask("/streams/one/packets", iter([stream] * 3))[0] == 413  # with no stated length


def test_a_sender_beyond_its_rate_waits(monkeypatch):
    from ecgcs.live import limits
    from ecgcs.live.server import intake

    waits = []

    async def send():
        gate = intake.Intake(None, limits.Limits(rate_kb=1))
        for name, size in (("a", 19_000), ("a", 6_000), ("b", 1_000)):
            await gate.slow_down(name, size)

    sleep = asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: waits.append(seconds) or sleep(0))
    asyncio.run(send())
    assert waits == [pytest.approx(5, abs=1)]


def test_a_token_guards_everything_but_healthz_over_tls(spawned_cli, start, record, tmp_path):
    if shutil.which("openssl") is None:
        pytest.skip("making a certificate needs openssl")
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split()], cwd=tmp_path, check=True, capture_output=True)
    server = start(
        "--token", "s3cret", "--tls-cert", tmp_path / "cert", "--tls-key", tmp_path / "key"
    )
    server.tls = ssl.create_default_context(cafile=tmp_path / "cert")
    sending = ["stream", record, "--to", server.url, "--name", "s", "--speed", 0]
    # The command may end before TLS has shut down, which here would leave a socket to a later test.
    assert spawned_cli(*sending, "--token", "s3cret").refused("TLS")
    assert spawned_cli(*sending, "--ca-file", tmp_path / "cert").refused("token")
    assert spawned_cli(*sending, "--ca-file", tmp_path / "cert", "--token", "s3cret").status == 0
    offers = (
        "",
        "Bearer wrong",
        "Basic %",
        "Bearer s3cret",
        f"Basic {b64encode(b'me:s3cret').decode()}",
    )
    for path in (
        "/",
        "/page.js",
        "/metrics",
        "/streams",
        "/streams/s/live",
        "/streams/s/packets",
        "/streams/s/signal.csv",
    ):
        statuses = [server.ask(path, Authorization=offer)[0] for offer in offers]
        assert statuses == [401, 401, 401, 200, 200]
    assert server.ask("/healthz")[0] == 200
