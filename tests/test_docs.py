"""The manual's examples run: every block marked sh, python or toml, in the order of its page."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import ecgcs
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    blocks = re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    return "\n".join(map(textwrap.dedent, blocks))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page, "(?:sh|python)")], ids=lambda page: page.name
)
def test_examples_run(cli, monkeypatch, page, ecg, tmp_path):
    for tool in ("bash", "cmake", "curl"):
        if (tool == "bash" or tool in examples(page, "sh")) and shutil.which(tool) is None:
            pytest.skip(f"its examples need {tool}")
    ecgcs.write(ecg, tmp_path / "demo" / "original.hea")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    place = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}}
    shell, python = examples(page, "sh"), examples(page, "python")
    if toml := examples(page, "toml"):
        (tmp_path / "study.toml").write_text(toml)
        shell += "\necgcs study --config study.toml --duration 10 -o from-file"

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def run(url):
        for line in filter(str.strip, shell.replace("http://127.0.0.1:8000", url).splitlines()):
            if line.startswith("ecgcs ") and not set(line) & set("<>|&"):  # spares starting Python
                result = cli(*shlex.split(line, comments=True)[1:])
                assert result.status == 0, (line, result.err)
            else:
                subprocess.run(["bash", "-ec", line], check=True, **place)
        program = python.replace("http://127.0.0.1:8000", url)
        subprocess.run([sys.executable, "-c", program], check=True, **place)

    if ":8000" not in shell:
        return run("")
    with subprocess.Popen(
        ["ecgcs", "serve", "--store", "store", "--port", "0"],
        stdout=subprocess.PIPE,
        text=True,
        **place,
    ) as server:
        try:
            return run(server.stdout.readline().split()[-1])
        finally:
            server.kill()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
