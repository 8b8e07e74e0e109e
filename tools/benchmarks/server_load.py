"""Streams many sensors to a real server on loopback, in real time, and watches the live view.

A window's delay runs from when its last packet is due until a poll of /streams shows it.
"""

import argparse
import asyncio
import subprocess
import sys
import tempfile
import time
from bisect import bisect_right
from pathlib import Path

import aiohttp
import numpy as np

import ecgcs
from ecgcs.live.replay import Destination, Playlist, Sender, playlist
from ecgcs.live.server.serve import allow_many_sockets
from ecgcs.recording import Source
from ecgcs_decoder.packets.framing import frame

WINDOW = 512
POLL_SECONDS = 0.25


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


async def load(url: str, pid: int, sensors: int, seconds: float) -> None:
    """Run the sensors and the viewer, then check the store."""
    lists, period = make_playlists(seconds), WINDOW / 360
    windows = round(seconds * 360) // WINDOW
    began: dict[str, float] = {}
    seen: dict[str, int] = {}
    delays: list[float] = []
    memory: list[tuple[float, float]] = []
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:

        async def sensor(i: int) -> None:
            await asyncio.sleep(period * i / sensors)
            began[f"s{i}"] = time.monotonic()
            await Sender(Destination(url=url, name=f"s{i}"), lists[i % len(lists)]).run(
                session, lambda *_: None
            )

        start = time.monotonic()
        sending = asyncio.gather(*map(sensor, range(sensors)))
        while len(delays) < sensors * windows and time.monotonic() < start + seconds + 60:
            async with session.get(f"{url}/streams") as response:
                listing = await response.json()
            now = time.monotonic()
            for entry in listing:
                name, shown = entry["name"], entry["live_samples"] // WINDOW
                delays += [
                    now - began[name] - (w + 1) * period for w in range(seen.get(name, 0), shown)
                ]
                seen[name] = shown
            memory.append((now - start, resident_mb(pid)))
            await asyncio.sleep(POLL_SECONDS)
        await sending
        whole = 0
        for i in range(sensors):
            async with session.get(f"{url}/streams/s{i}/packets") as response:
                whole += await response.read() == b"".join(
                    map(frame, lists[i % len(lists)].packets)
                )

    on_time = 100 * np.count_nonzero(np.array(delays) <= 2) / (sensors * windows)
    quarters = (memory[bisect_right(memory, (seconds * q / 4, 0)) - 1][1] for q in (1, 2, 3, 4))
    print(f"{sensors} sensors for {seconds:g} s: {on_time:.2f} % of windows visible within 2 s")
    print(
        "delay: median {:.2f} s, 99th percentile {:.2f} s, worst {:.2f} s".format(
            *np.percentile(delays, [50, 99, 100])
        )
    )
    print(f"stored byte for byte: {whole} of {sensors} streams")
    print("server memory at each quarter:", ", ".join(f"{mb:.0f} MB" for mb in quarters))


async def read_from_a_day(url: str) -> None:
    """Compare reading ten seconds out of a day with reading them out of five minutes."""
    ecg, times = ecgcs.example(), []
    async with aiohttp.ClientSession() as session:
        for copies in (1, 288):
            encoder = ecgcs.Encoder(ecg.fs, ecg.leads, adc_bits=12)
            counts, base = np.rint(ecg.mv * 200), f"{url}/streams/copies-{copies}"
            for _ in range(copies):
                await session.post(
                    f"{base}/packets", data=b"".join(map(frame, encoder.push(counts)))
                )
            tries = []
            for _ in range(20):
                began = time.perf_counter()
                async with session.get(
                    f"{base}/signal.npy?start={150 * copies}&duration=10", raise_for_status=True
                ) as response:
                    await response.read()
                tries.append(time.perf_counter() - began)
            times.append(min(tries))
    print(
        f"10 s out of a day take {times[1] / times[0]:.1f} times what they take out of five minutes"
    )


def main() -> None:
    """Start a server on a free port, load it, and stop it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=300)
    parser.add_argument("--seconds", type=float, default=300)
    arguments = parser.parse_args()
    allow_many_sockets()
    ecgcs.decode(ecgcs.encode(ecgcs.example()))  # so that the server finds its kernels compiled
    with tempfile.TemporaryDirectory() as store:
        command = [sys.executable, "-m", "ecgcs", "serve", "--store", store, "--port", "0"]
        with subprocess.Popen(
            [*command, "--max-streams", str(arguments.sensors + 2)],
            stdout=subprocess.PIPE,
            text=True,
        ) as server:
            try:
                assert server.stdout is not None
                url = server.stdout.readline().split()[-1]
                asyncio.run(load(url, server.pid, arguments.sensors, arguments.seconds))
                asyncio.run(read_from_a_day(url))
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
