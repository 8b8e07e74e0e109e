"""Lists what ecgcs offers to programs. Run it at a release, to add that release's record:

python tests/surface.py tests/golden/release-X.Y/surface.json
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import typer

import ecgcs
import ecgcs_encoder
from ecgcs.cli import app, run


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


def answer(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert run([*map(str, arguments), "--json"]) == 0, arguments
    return keys(json.loads(out.getvalue()))


def outputs(folder):
    """Return the JSON keys, table columns and file names that the commands give."""
    ecg, record, stream = ecgcs.example(), folder / "a.hea", folder / "a.ecs"
    ecgcs.write(ecgcs.Recording(ecg.mv[:3600], ecg.fs, ecg.leads), record)
    found = {"encode": answer("encode", record, "-o", stream)}
    other = ecgcs.encode(ecgcs.Recording(ecg.mv[9000:9900], ecg.fs, ecg.leads))
    (folder / "two.ecs").write_bytes(stream.read_bytes() + other)
    found |= {
        "decode": answer("decode", stream, "-o", folder / "b.hea"),
        "info of a stream": answer("info", folder / "two.ecs"),
        "info of a recording": answer("info", record),
        "compare": answer("compare", record, stream),
        "simulate": answer("simulate", record),
        "study": answer("study", record, "-o", folder, "--matrix", "block", "--cr", 50),
        "firmware measure": answer("firmware", "measure", "--fs", 30, "--preset", "lossless"),
    }
    found["results.csv"] = (folder / "results.csv").read_text("utf-8").splitlines()[0].split(",")
    return found


def c_interface(folder):
    """Return the exported files, the declarations of ecgcs.h, and the macros of both headers."""
    with contextlib.redirect_stdout(io.StringIO()):
        assert run(["firmware", "export", "-o", str(folder)]) == 0
    header = re.sub(r"/\*.*?\*/", "", (folder / "ecgcs.h").read_text(), flags=re.S)
    declarations = re.findall(r"^(?:typedef )?\w+ [(*]*ecgcs_\w+\)?\([^;{]*\);", header, re.M)
    macros = re.findall(r"#define (ECGCS_\w+)", header + (folder / "ecgcs_config.h").read_text())
    return {
        "exported files": sorted(path.name for path in folder.iterdir()),
        "C declarations": declarations + re.findall(r"^} (ecgcs_\w+);", header, re.M),
        "C macros": sorted(set(macros)),
    }


def routes(folder):
    """Return what each route answers: its JSON keys, its metrics, or its content type."""
    command = [sys.executable, "-m", "ecgcs", "serve", "--store", folder / "store", "--port", "0"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:

        def ask(path, body=None):
            with opener.open(url + path.format(name="s"), body) as response:
                kind, data = response.headers.get_content_type(), response.read()
            if kind == "application/json":
                return keys(json.loads(data))
            return re.findall(r"TYPE (\w+)", data.decode()) if path == "/metrics" else [kind]

        try:
            url = server.stdout.readline().split()[-1]
            packets = "/streams/{name}/packets"
            found = {f"POST {packets}": ask(packets, (folder / "a.ecs").read_bytes())}
            paths = ["/", "/healthz", "/metrics", "/streams", packets, "/streams/{name}/live"]
            paths += [f"/streams/{{name}}/signal.{form}" for form in ("csv", "npy", "edf")]
            paths += ["/streams/{name}/signal.npy?start=1&duration=2&run=0"]
            found |= {f"GET {path}": ask(path) for path in paths}
            # This command speaks over GET /streams/{name}/socket.
            replay = ("stream", folder / "a.hea", "--to", url, "--name", "t", "--speed", 0)
            found["stream"] = answer(*replay)
        finally:
            server.kill()
    return found


def names(folder):
    """Return every list of names that a program may rely on."""
    return outputs(folder) | routes(folder) | c_interface(folder / "export")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lists = names(Path(scratch))
        lists["demo"] = answer("demo", "-o", scratch)
    record = {"python": python_interface(), "commands": commands(), "names": lists}
    sections = (
        f' "{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n }"
        for title, part in record.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
