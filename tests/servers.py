"""The real server and a real PostgreSQL, each in processes of its own, on loopback."""

import io
import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import closing
from http.client import HTTPConnection, HTTPSConnection
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from support import ECGCS


class Server:
    def __init__(self, stack, store, *flags, port=0):
        self.store = store
        command = [*ECGCS, *(["serve", "--store", store] if store else []), *flags, "--port", port]
        environment = {name: value for name, value in os.environ.items() if name != "ECGCS_TOKEN"}
        self.process = stack.enter_context(
            subprocess.Popen(map(str, command), stdout=subprocess.PIPE, text=True, env=environment)
        )
        stack.callback(self.kill)
        self.url = self.process.stdout.readline().split()[-1]
        self.port, self.tls = int(self.url.rsplit(":", 1)[1]), None

    def kill(self):
        self.process.kill()
        self.process.wait()

    def ask(self, path, body=None, method=None, **headers):
        address = ("127.0.0.1", self.port)
        with closing(
            HTTPSConnection(*address, context=self.tls)
            if self.tls
            else HTTPConnection(*address, timeout=120)
        ) as connection:
            connection.request(
                method or ("GET" if body is None else "POST"),
                path,
                body,
                {k.replace("_", "-"): v for k, v in headers.items()},
            )
            response = connection.getresponse()
            self.warnings = " ".join(response.headers.get_all("Warning", []))
            return response.status, response.read()

    def json(self, path, body=None):
        status, answer = self.ask(path, body)
        assert status == 200, answer
        return json.loads(answer)

    def post(self, name, body):
        return self.json(f"/streams/{name}/packets", body)

    def signal(self, name, query=""):
        return np.load(io.BytesIO(self.ask(f"/streams/{name}/signal.npy{query}")[1]))


def until(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def picture(page, name):
    if folder := os.environ.get("ECGCS_SCREENSHOTS"):
        page.wait_for_timeout(600)
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Postgres:
    def __init__(self, stack):
        places = [shutil.which("pg_ctl"), *Path("/usr/lib/postgresql").glob("*/bin/pg_ctl")]
        self._pg_ctl = next(filter(None, places), None)
        if self._pg_ctl is None:
            pytest.skip("there is no PostgreSQL server (pg_ctl) here")
        self._folder = stack.enter_context(tempfile.TemporaryDirectory())
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        if self._user:
            shutil.chown(self._folder, self._user)
        self._port, self._numbers = free_port(), count()
        self.control("init", "-o", "--no-sync -A trust -U ecgcs -E UTF8")
        self.control("start", "-o", f"-p {self._port} -h 127.0.0.1 -k {self._folder}")
        stack.callback(self.control, "stop", "-m", "immediate")

    def control(self, *arguments):
        command = [self._pg_ctl, "-D", "data", "-l", "log", "-s", *arguments]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True)

    def new_database(self, options=""):
        import psycopg

        url, name = f"postgresql://ecgcs@127.0.0.1:{self._port}/", f"s{next(self._numbers)}"
        with psycopg.connect(url + "postgres", autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name} {options}")
        return url + name
