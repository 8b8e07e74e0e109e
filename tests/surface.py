"""Lists what ecgcs offers to programs. Run it at a release, to add that release's record:

ECGCS_DATA=DATA python tests/surface.py tests/golden/release-X.Y/surface.json
"""

import asyncio
import contextlib
import dataclasses
import inspect
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

import aiohttp
import numpy as np
import typer

import ecgcs
import ecgcs_encoder
from ecgcs.cli import app, run
from ecgcs.live.receive import bluetooth
from support import ECGCS, GOLDEN


def recorded(section):
    """Yield the entries of one section of every release's record."""
    for path in sorted(GOLDEN.glob("release-*/surface.json")):
        yield from json.loads(path.read_text())[section].items()


def released(key):
    """Return the names that any release listed under a key."""
    return {name for listed, names in recorded("names") if listed == key for name in names}


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else re.sub("<.*>", "", repr(p.default))]
        for p in inspect.signature(function).parameters.values()
    ]


def python_interface():
    """Return the parameters of each public callable; None for any other name."""
    lead = ecgcs_encoder.Channel("II", 200)
    signal = ecgcs_encoder.Signal(360, 12, [lead])
    instances = (ecgcs.Recording([0.0], 360), lead, signal)
    found = {}
    for package in (ecgcs, ecgcs_encoder):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = parameters(thing) if callable(thing) else None
            if not inspect.isclass(thing):
                continue
            members = set(dir(thing)) - set(dir(tuple))
            if dataclasses.is_dataclass(thing):
                members |= {field.name for field in dataclasses.fields(thing)}
            members |= {key for one in instances if type(one) is thing for key in vars(one)}
            for member in sorted(m for m in members if not m.startswith("_")):
                value = getattr(thing, member, None)
                found[f"{path}.{member}"] = parameters(value) if inspect.isfunction(value) else None
    return found


def commands(command=None, path="ecgcs"):
    """Return each command's parameters: the flags, or the position, and whether it is needed."""
    command = command or typer.main.get_command(app)
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    found = {path: {f"argument {i}": p.required for i, p in enumerate(arguments)}}
    for option in command.params:
        if option not in arguments:
            suffix = "" if option.is_flag else " VALUE"
            found[path] |= {flag + suffix: option.required for flag in option.opts}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def keys(value, path=""):
    if isinstance(value, list):
        return sorted({key for item in value for key in keys(item, path + "[]")})
    if isinstance(value, dict):
        return sorted(
            key for k, v in value.items() for key in (f"{path}.{k}", *keys(v, f"{path}.{k}"))
        )
    return []


def quietly(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert run(list(map(str, arguments))) == 0, arguments
    return out.getvalue()


def answer(*arguments):
    return keys(json.loads(quietly(*arguments, "--json")))


def columns(path):
    return path.read_text("utf-8").splitlines()[0].split(",")


def dated_stream_with_a_gap():
    """Return a stream for which the optional parts of every answer are filled in."""
    encoder = ecgcs.Encoder(360, [ecgcs.Lead("II", 200)], session=1 << 20)
    counts = np.rint(200 * ecgcs.example().mv[:2048])
    packets = encoder.set_time(datetime(2026, 3, 1, tzinfo=UTC)) + encoder.push(counts)
    packets += encoder.skip(2048) + encoder.push(counts) + encoder.flush()
    return b"".join(bytes([len(packet)]) + packet for packet in packets)


def outputs(folder):
    """Return the JSON keys, table columns and file names that the commands give."""
    ecg, record, stream = ecgcs.example(), folder / "a.hea", folder / "a.ecs"
    ecgcs.write(ecgcs.Recording(ecg.mv[:3600], ecg.fs, ecg.leads), record)
    found = {"encode": answer("encode", record, "-o", stream)}
    (folder / "two.ecs").write_bytes(stream.read_bytes() + dated_stream_with_a_gap())
    errors = folder / "errors.csv"
    receive = [*ECGCS, "receive", "-", "-o", folder / "received.ecs", "--json"]
    received = subprocess.run(receive, input=stream.read_bytes(), stdout=subprocess.PIPE)
    return found | {
        "decode": answer("decode", stream, "-o", folder / "b.hea", "--uncertainty", errors),
        "info of a stream": answer("info", folder / "two.ecs"),
        "info of a recording": answer("info", record),
        "compare": answer("compare", record, stream),
        "simulate": answer("simulate", record),
        "study": answer("study", record, "-o", folder, "--matrix", "block", "--cr", 50),
        "firmware measure": answer("firmware", "measure", "--fs", 30, "--preset", "lossless"),
        "receive": keys(json.loads(received.stdout)),
        "results.csv": columns(folder / "results.csv"),
        "uncertainty.csv": columns(errors),
    }


def files_in(folder):
    """Return every file but the modules of the MicroPython package, which are internal."""
    paths = (path.relative_to(folder) for path in folder.rglob("*"))
    return sorted(path.as_posix() for path in paths if path.parent.name != "ecgcs_encoder")


def c_interface(folder):
    """Return the exported files, and the declarations and macros of their headers."""
    plain, arduino = folder / "export", folder / "arduino"
    quietly("firmware", "export", "-o", plain)
    quietly("firmware", "export", "-o", arduino, "--target", "arduino")
    header = "".join(p.read_text() for p in sorted(plain.glob("*.h")) if p.stem != "ecgcs_config")
    header = re.sub(r"/\*.*?\*/", "", header, flags=re.S)
    declarations = re.findall(r"^(?:typedef )?\w+ [(*]*ecgcs_\w+\)?\([^;{]*\);", header, re.M)
    declarations += re.findall(r"^static inline (\w+ ecgcs_\w+\([^;{]*\))", header, re.M)
    macros = re.findall(r"#define (ECGCS_\w+)", header + (plain / "ecgcs_config.h").read_text())
    return {
        "exported files": files_in(plain),
        "exported files for Arduino": files_in(arduino),
        "C declarations": declarations + re.findall(r"^} (ecgcs_\w+);", header, re.M),
        "C macros": sorted(set(macros)),
        "GATT UUIDs": [bluetooth.SERVICE, bluetooth.PACKETS, bluetooth.COMMANDS],
    }


async def acknowledgement(url, data):
    async with aiohttp.ClientSession() as session, session.ws_connect(url) as socket:
        await socket.send_bytes(data)
        return keys(await socket.receive_json())


def routes(folder):
    """Return what each route answers: its JSON keys, its metrics, or its content type."""
    command = [*ECGCS, "serve", "--store", folder / "store", "--port", "0"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    stream, packets = dated_stream_with_a_gap(), "/streams/{name}/packets"
    paths = ["/", "/healthz", "/metrics", "/openapi.json", "/streams", packets]
    paths += [
        "/streams/{name}/" + rest
        for rest in (
            *("live", "live?channel=0", "runs", "overview", "view?run=0&first=0&count=9"),
            *("signal.csv", "signal.npy", "signal.edf", "signal.npy?start=1&duration=2&run=0"),
            "signal.npy?from=2026-03-01T00:00:01Z&to=2026-03-01T00:00:03Z&method=patient",
        )
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:

        def ask(path, body=None, method=None):
            request = urllib.request.Request(url + path.format(name="s"), body, method=method)
            with opener.open(request) as response:
                kind, data = response.headers.get_content_type(), response.read()
                assert "unknown query" not in str(response.headers), path
            if path == "/openapi.json":
                return sorted(name for name in json.loads(data)["paths"] if "/streams" in name)
            if kind == "application/json":
                return keys(json.loads(data))
            return re.findall(r"TYPE (\w+)", data.decode()) if path == "/metrics" else [kind]

        try:
            url = server.stdout.readline().split()[-1]
            found = {f"POST {packets}": ask(packets, stream)}
            found |= {f"GET {path}": ask(path) for path in paths}
            socket = "/streams/{name}/socket"
            found[f"GET {socket}"] = asyncio.run(
                acknowledgement(url + socket.format(name="u"), stream)
            )
            found["DELETE /streams/{name}"] = ask("/streams/{name}", method="DELETE")
            replay = ("stream", folder / "a.hea", "--to", url, "--name", "t", "--speed", 0)
            found["stream"] = answer(*replay)
        finally:
            server.kill()
    return found


def store_commands(folder):
    """Return the JSON keys of the commands that manage the store which `routes` has left."""
    store = ("--store", folder / "store")
    quietly("token", "add", *store, "--stream", "s", "--read")
    return {
        "token list": answer("token", "list", *store),
        "store audit": answer("store", "audit", *store),
        "store copy": answer("store", "copy", folder / "store", folder / "copy"),
    }


def names(folder):
    """Return every list of names that a program may rely on."""
    return outputs(folder) | routes(folder) | store_commands(folder) | c_interface(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lists = names(Path(scratch))
        demo = Path(scratch, "demo")
        lists |= {"demo": answer("demo", "-o", demo), "demo files": files_in(demo)}
        data = os.environ["ECGCS_DATA"]
        lists["reproduce"] = answer("reproduce", "--data", data, "-o", scratch, "--quick")
    record = {"python": python_interface(), "commands": commands(), "names": lists}
    sections = (
        f' "{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n }"
        for title, part in record.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
