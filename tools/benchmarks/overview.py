"""Times the overview of a long stream: at first, again, after a restart and after back-fill."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ecgcs
from ecgcs_decoder import frame

EXAMPLES_A_DAY = 288  # the bundled ECG lasts five minutes
SETTLING_SECONDS = 8  # for the server to load its kernels
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Server(NamedTuple):
    """A running server."""

    url: str
    pid: int

    def ask(self, route: str, body: bytes | None = None) -> Any:
        """Return the answer of one of the stream's routes."""
        with OPENER.open(f"{self.url}/streams/long/{route}", body) as response:
            return json.load(response)

    def processor_s(self) -> float:
        """Return the processor time that it has used. This needs Linux."""
        ticks = Path(f"/proc/{self.pid}/stat").read_text().split()[13:15]
        return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

    def weigh_edf(self) -> None:
        """Download up to two days as EDF, and print how the peak of memory grows."""

        def peak_mb() -> float:
            status = Path(f"/proc/{self.pid}/status").read_text()
            return int(status.split("VmHWM:")[1].split()[0]) / 1000

        before = peak_mb()
        with OPENER.open(f"{self.url}/streams/long/signal.edf?duration=172800") as response:
            size = sum(map(len, iter(lambda: response.read(1 << 20), b"")))
        print(f"an EDF of {size / 1e6:.0f} MB: peak memory from {before:.0f} to {peak_mb():.0f} MB")

    def time_overview(self, title: str) -> None:
        """Ask for the overview until it is complete, and then for the events."""
        began, used = time.perf_counter(), self.processor_s()
        while not self.ask("overview")["complete"]:
            pass
        events = self.ask("events")["events"]
        print(
            f"{title}: {time.perf_counter() - began:.2f} s, with "
            f"{self.processor_s() - used:.2f} s of processor time; {len(events)} events"
        )


@contextmanager
def serving(store: str) -> Iterator[Server]:
    """Run a server on a free port."""
    command = [sys.executable, "-m", "ecgcs", "serve", "--store", store, "--port", "0"]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, "--max-rate", "1e5"], text=True, **pipes) as process:
        try:
            assert process.stdout is not None
            server = Server(process.stdout.readline().split()[-1], process.pid)
            time.sleep(SETTLING_SECONDS)
            yield server
        finally:
            process.terminate()


def main() -> None:
    """Print the times."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=1)
    parser.add_argument("--store", help="an empty PostgreSQL database; by default SQLite")
    arguments, ecg = parser.parse_args(), ecgcs.example()
    ecgcs.decode(ecgcs.encode(ecg))  # so that the server finds its kernels compiled
    encoder, copies = ecgcs.Encoder(ecg.fs, ecg.leads), round(EXAMPLES_A_DAY * arguments.days)
    with tempfile.TemporaryDirectory() as folder:
        with serving(arguments.store or folder) as server:
            for copy in range(copies):
                data = b"".join(map(frame, encoder.push(np.rint(200 * ecg.mv))))
                if copy == copies // 2:
                    late = data
                else:
                    server.ask("packets", data)
            server.time_overview("at first")
            server.time_overview("again")
        with serving(arguments.store or folder) as server:
            server.time_overview("after a restart")
            server.ask("packets", late)
            server.time_overview("after five minutes of back-fill")
            server.weigh_edf()


if __name__ == "__main__":
    main()
