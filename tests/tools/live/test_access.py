"""Tokens, deletion, the audit log, and the description of the routes."""

import asyncio
import re

import aiohttp

from support import ROOT, join, split

OWNER = {"Authorization": "Bearer s3cret"}


def new_token(cli, place, *flags):
    token = cli("token", "add", "--store", place, *flags).out.split()[-1]
    return {"Authorization": f"Bearer {token}"}


def test_a_token_allows_one_thing_until_it_is_revoked(cli, start, place, stream, tmp_path):
    server = start("--token", "s3cret", store=place)
    writer, reader = (new_token(cli, place, "--stream", "a", f) for f in ("--write", "--read"))

    def statuses(path, body=None, method=None):
        return [server.ask(path, body, method, **who)[0] for who in (writer, reader, OWNER)]

    assert statuses("/streams/a/packets", stream) == [200, 403, 200]
    assert statuses("/streams/b/packets", stream) == [403, 403, 200]
    for route in ("packets", "signal.csv", "runs", "live", "view", "overview"):
        assert statuses(f"/streams/a/{route}") == [403, 200, 200]
        assert statuses(f"/streams/b/{route}") == [403, 403, 200]
    assert statuses("/metrics") == [403, 403, 200]
    assert b'"b"' not in server.ask("/streams", **reader)[1]
    assert statuses("/streams/b", method="DELETE") == [403, 403, 200]

    async def revoke_while_open():
        async with (
            aiohttp.ClientSession(headers=writer) as session,
            session.ws_connect(f"{server.url}/streams/a/socket") as socket,
        ):
            await socket.send_bytes(stream)
            assert (await socket.receive_json())["ack"] == 1
            assert cli("token", "revoke", "--store", place, 1).status == 0
            return await socket.receive_json(timeout=30)

    assert asyncio.run(revoke_while_open())["status"] == 401
    assert statuses("/streams/a/packets", stream) == [401, 403, 200]
    listed = cli("token", "list", "--store", place).out
    audit = cli("store", "audit", "--store", place).out
    secret = reader["Authorization"][-64:]
    assert "read" in listed and secret not in listed
    assert not any(secret.encode() in path.read_bytes() for path in tmp_path.glob("store/*"))
    assert re.search(r"token 2.*read signal.csv", audit) and re.search(r"owner.*deleted", audit)


def test_a_deleted_stream_leaves_no_packet_in_the_stores_files(start, stream, tmp_path):
    server, packets = start(), split(stream)
    for packet in packets:
        server.post("patient", join([packet]))

    def traces():
        data = b"".join(path.read_bytes() for path in (tmp_path / "store").iterdir())
        return sum(packet in data for packet in packets)

    assert traces() == len(packets)
    assert [server.ask("/streams/patient", method="DELETE")[0] for _ in range(2)] == [200, 404]
    assert traces() == 0 and server.ask("/streams/patient/live")[0] == 404
    assert server.post("patient", stream)["stored"] == len(packets)


def test_openapi_names_what_answers_and_what_the_manual_lists(server, stream):
    paths, manual = server.json("/openapi.json")["paths"], (ROOT / "docs/server.md").read_text()
    for path, operations in paths.items():
        for method, operation in operations.items():
            server.post("api", stream)
            body = stream if method == "post" else None
            status, _ = server.ask(path.replace("{name}", "api"), body, method.upper())
            assert status == (400 if "101" in operation["responses"] else 200), path
    listed = re.findall(r"^\| `(\w+) (/[\w/{}.]*)", manual, re.MULTILINE)
    described = {(m.upper(), p) for p, ms in paths.items() for m in ms}
    assert set(listed) == {
        route for route in described if not route[1].endswith((".js", ".css", ".npy", ".edf"))
    }
