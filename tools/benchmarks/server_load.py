"""Streams many sensors to a real server on loopback, in real time, and watches the live view.

A window's delay runs from when its last packet is due until a poll of the stream's /live shows it.
"""

import argparse
import asyncio
import subprocess
import sys
import tempfile
import time
from bisect import bisect_right
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np

import ecgcs
from ecgcs.live.replay import Destination, Playlist, Sender, playlist
from ecgcs.live.server.serve import allow_many_sockets
from ecgcs.recording import Source
from ecgcs_decoder.packets.framing import frame

FS = 360  # of the bundled ECG
EXAMPLES_A_DAY = 288  # it lasts five minutes
WINDOW = 512
ON_TIME_SECONDS = 2
POLL_SECONDS = 0.4  # as the page does
WATCHED = 20


def make_playlists(seconds: float) -> list[Playlist]:
    """Return streams of the bundled ECG from different starts."""
    ecg = ecgcs.example()
    count = round(seconds * ecg.fs) // WINDOW * WINDOW
    cuts = (np.resize(np.roll(ecg.mv[:, 0], 5000 * i), count) for i in range(20))
    return [
        playlist(Source.of(ecgcs.Recording(mv, ecg.fs, ecg.leads)), ecgcs.Settings()) for mv in cuts
    ]


def resident_mb(pid: int) -> float:
    """Return a process's memory, on Linux."""
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 1e6


async def count_intact(
    session: aiohttp.ClientSession, url: str, sensors: int, lists: list[Playlist]
) -> int:
    """Return how many streams the server gives back byte for byte."""
    intact = 0
    for i in range(sensors):
        sent = b"".join(map(frame, lists[i % len(lists)].packets))
        async with session.get(f"{url}/streams/s{i}/packets") as response:
            if await response.read() == sent:
                intact += 1
    return intact


async def load(url: str, pid: int, sensors: int, seconds: float) -> None:
    """Run the sensors and the viewer, then check the store."""
    lists = make_playlists(seconds)
    period = WINDOW / FS
    windows = round(seconds * FS) // WINDOW
    began: dict[str, float] = {}
    delays: list[float] = []
    memory: list[tuple[float, float]] = []
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:

        async def sensor(i: int) -> None:
            await asyncio.sleep(period * i / sensors)
            began[f"s{i}"] = time.monotonic()
            sender = Sender(Destination(url=url, name=f"s{i}"), lists[i % len(lists)])
            await sender.run(session, lambda *_: None)

        async def viewer(name: str) -> None:
            seen = 0
            while seen < windows and time.monotonic() < start + seconds + 60:
                async with session.get(f"{url}/streams/{name}/live") as response:
                    shown = (await response.json()).get("live_samples", 0) // WINDOW
                now = time.monotonic()
                delays.extend(now - began[name] - (w + 1) * period for w in range(seen, shown))
                seen = shown
                await asyncio.sleep(POLL_SECONDS)

        start = time.monotonic()
        watched = range(0, sensors, max(1, sensors // WATCHED))
        work = asyncio.gather(*map(sensor, range(sensors)), *(viewer(f"s{i}") for i in watched))
        while not work.done():
            memory.append((time.monotonic() - start, resident_mb(pid)))
            async with session.get(f"{url}/streams") as response:
                await response.read()
            await asyncio.wait([work], timeout=5)
        await work
        whole = await count_intact(session, url, sensors, lists)

    on_time = 100 * np.count_nonzero(np.array(delays) <= ON_TIME_SECONDS) / (len(watched) * windows)
    quarters = (memory[bisect_right(memory, (seconds * q / 4, 0)) - 1][1] for q in (1, 2, 3, 4))
    print(f"{sensors} sensors for {seconds:g} s: {on_time:.2f} % of watched windows shown in 2 s")
    median, p99, worst = np.percentile(delays, [50, 99, 100])
    print(f"delay: median {median:.2f} s, 99th percentile {p99:.2f} s, worst {worst:.2f} s")
    print(f"stored byte for byte: {whole} of {sensors} streams")
    print("server memory at each quarter:", ", ".join(f"{mb:.0f} MB" for mb in quarters))


async def browse(url: str, days: float) -> None:
    """Time the account of a long stream, and ten seconds out of it and out of five minutes."""
    ecg = ecgcs.example()
    times = []
    async with aiohttp.ClientSession(raise_for_status=True) as session:

        async def seconds_for(address: str) -> float:
            began = time.perf_counter()
            async with session.get(address) as response:
                await response.read()
            return time.perf_counter() - began

        for copies in (1, round(EXAMPLES_A_DAY * days)):
            encoder = ecgcs.Encoder(ecg.fs, ecg.leads, adc_bits=12)
            counts = np.rint(ecg.mv * 200)
            base = f"{url}/streams/copies-{copies}"
            for _ in range(copies):
                await session.post(
                    f"{base}/packets", data=b"".join(map(frame, encoder.push(counts)))
                )
            part = f"{base}/signal.npy?start={150 * copies}&duration=10"
            times.append(min([await seconds_for(part) for _ in range(20)]))
            first_runs, later_runs = [await seconds_for(f"{base}/runs") for _ in range(2)]
    print(f"{days:g} days: /runs takes {first_runs:.1f} s, and again {later_runs:.2f} s")
    print(f"10 s out of them take {times[1] / times[0]:.1f} times as long as out of five minutes")


def main() -> None:
    """Start a server on a free port, load it, and stop it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=2000)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--days", type=float, default=1, help="of the long stream; 0 for none")
    parser.add_argument("--store", help="an empty PostgreSQL database; by default SQLite")
    arguments = parser.parse_args()
    allow_many_sockets()
    ecgcs.decode(ecgcs.encode(ecgcs.example()))  # so that the server finds its kernels compiled
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ecgcs", "serve", "--store", arguments.store or folder]
        command += ["--port", "0", "--max-streams", str(arguments.sensors + 2), "--max-rate", "1e5"]
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, text=True, **pipes) as server:
            try:
                assert server.stdout is not None
                url = server.stdout.readline().split()[-1]
                if arguments.sensors:
                    asyncio.run(load(url, server.pid, arguments.sensors, arguments.seconds))
                if arguments.days:
                    asyncio.run(browse(url, arguments.days))
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
