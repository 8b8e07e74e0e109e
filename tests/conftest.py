import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import ecgcs
from ecgcs.cli import run
from support import ECGCS, cut

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ecg():
    return ecgcs.example()


@pytest.fixture(scope="session")
def short(ecg):
    """Twenty seconds, which end within a window."""
    return cut(ecg, 0, 7200)


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("ECGCS_DATA")
    if not folder or not Path(folder, "mitdb").is_dir():
        pytest.skip("set ECGCS_DATA to a folder that holds mitdb/")
    return Path(folder)


@pytest.fixture
def record(short, tmp_path):
    ecgcs.write(short, tmp_path / "record.hea")
    return tmp_path / "record.hea"


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, words):
        last = self.err.splitlines()[-1] if self.err else ""
        return self.status != 0 and last.startswith("error: ") and words in last and not self.out


@pytest.fixture
def cli(capsys):
    return lambda *arguments: Result(run(list(map(str, arguments))), *capsys.readouterr())


@pytest.fixture
def spawned_cli():
    """The same, in a process of its own."""

    def spawn(*arguments):
        command = [*ECGCS, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        return Result(done.returncode, done.stdout, done.stderr)

    return spawn


@pytest.fixture
def page():
    """A page in headless Chromium, which must log no error."""
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("there is no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        tab = playwright.chromium.launch(executable_path=browser, args=quiet).new_page()
        errors = []
        tab.on("pageerror", errors.append)
        tab.on("console", lambda message: message.type == "error" and errors.append(message.text))
        yield tab
        assert not errors
