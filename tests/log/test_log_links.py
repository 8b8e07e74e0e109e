"""A sensor with a log, from end to end: over a serial port, Bluetooth and HTTP, and as an image."""

import asyncio
import json
import os
import select
import shutil
import subprocess
from contextlib import ExitStack, suppress
from functools import partial

import bleak
import numpy as np
import pytest
from bumble import gatt
from bumble.link import LocalLink

import ecgcs
import ecgcs.cli
from bumble_link import ADDRESS, OURS, Backend, new_device
from ecgcs.live.receive.relay import Reception, receive
from ecgcs_decoder import Capture, checkpoint_of, has_rows
from servers import Server, until
from support import ECGCS, quietly, same, split


@pytest.fixture(scope="module")
def logger(tmp_path_factory):
    if not (shutil.which("cmake") and shutil.which("cc")):
        pytest.skip("the C example needs cmake and a C compiler")
    folder = tmp_path_factory.mktemp("export")
    assert ecgcs.cli.run(["firmware", "export", "-o", str(folder)]) == 0
    subprocess.run("cmake -B b && cmake --build b -t logger", shell=True, cwd=folder, check=True)
    return folder / "b" / "logger"


def text(counts):
    return "\n".join(map(str, counts)).encode()


def is_within_bound(mv, counts):
    return len(mv) == len(counts) and abs(mv[:, 0] - counts / 200).max() <= 0.1


@pytest.fixture
def image(logger, counts, tmp_path):
    """Three boots on a chip that is too small for the first."""
    for part in (counts, counts[5000:15000], counts[50000:57000]):
        subprocess.run([logger, tmp_path / "chip", "16384"], input=text(part), check=True)
    return tmp_path / "chip"


def test_a_wrapped_image_is_read_oldest_first(cli, image, counts, tmp_path):
    facts = cli("info", image, "--json").json
    assert [run["samples"] for run in facts["runs"]] == [108000, 10000, 7000]
    assert facts["damaged_bytes"] == 0 and facts["log_lost_bytes"] >= 4096
    said = cli("decode", image, "-o", tmp_path / "a.npy").err
    assert "has lost up to" in said and "damaged" not in said
    mv = np.load(tmp_path / "a.npy")
    assert is_within_bound(mv[-7000:], counts[50000:57000])
    kept = np.flatnonzero(np.isfinite(mv[:108000, 0]))
    assert kept[0] > 20000 and is_within_bound(mv[kept], counts[kept[0] :])


def test_a_log_is_found_within_a_larger_dump_by_every_reader(cli, image, tmp_path):
    expected, dump = quietly(ecgcs.read, image).mv, tmp_path / "dump.bin"
    dump.write_bytes(b"\xff" * (1 << 20) + image.read_bytes() + bytes(range(256)) * 99)
    assert same(quietly(ecgcs.read, dump).mv, expected) and Capture(dump).damaged_bytes == 0
    command = [*ECGCS, "receive", "-", "-o", tmp_path / "a.ecs", "--json"]
    facts = json.loads(subprocess.check_output(command, input=dump.read_bytes()))
    assert same(quietly(ecgcs.read, tmp_path / "a.ecs").mv, expected) and not facts["skipped_bytes"]
    with ExitStack() as stack:
        assert len(Server(stack, None, "view", dump).json("/streams/dump/overview")["runs"]) == 3
    dump.write_bytes(b"\xff" * 65536)
    assert cli("info", dump).refused("nothing has been written")


def test_a_sector_that_lost_its_state_is_read_by_its_neighbours(image):
    whole = image.read_bytes()
    expected = quietly(ecgcs.decode, whole).mv
    for at in (0, 4096, 8192, 12288):
        capture = Capture(broken := whole[: at + 20] + b"?" + whole[at + 21 :])
        assert capture.damaged_bytes and same(quietly(ecgcs.decode, broken).mv, expected)


def test_the_logger_refuses_what_it_cannot_do(logger, image, tmp_path):
    before = image.read_bytes()
    for arguments, words in (
        ([], b"usage"),
        ([image, "8192"], b"another size"),
        ([image, "4k"], b"no chip's size"),
        ([image, "16384", os.devnull], b"no serial device"),
    ):
        done = subprocess.run([logger, *arguments], input=b"1", capture_output=True)
        assert done.returncode == 1 and words in done.stderr and image.read_bytes() == before


class Cable:
    """Two serial ports that are joined while `carry` runs. It loses every 3,000th byte."""

    def __init__(self, stack):
        pty, tty = pytest.importorskip("pty"), pytest.importorskip("tty")
        (self._a, sensor), (self._b, host) = pty.openpty(), pty.openpty()
        for end in (self._a, self._b, sensor, host):
            stack.callback(os.close, end)
            tty.setraw(end)
            os.set_blocking(end, False)
        self.sensor, self.host, self.carried = os.ttyname(sensor), os.ttyname(host), 0

    def carry(self, is_done):
        def step():
            while ready := select.select([self._a, self._b], [], [], 0.05)[0]:
                data = os.read(ready[0], 500)
                before, self.carried = self.carried, self.carried + len(data)
                with suppress(BlockingIOError):
                    is_hit = before // 3000 != self.carried // 3000
                    os.write(self._a + self._b - ready[0], data[is_hit:])
                if is_done():
                    break
            return is_done()

        until(step)


def test_the_logger_delivers_old_boots_through_a_lossy_port_and_a_killed_receiver(
    logger, counts, tmp_path
):
    parts, chip = (counts, counts[:50000], counts[70000:]), [logger, tmp_path / "chip", "65536"]
    for part in parts[:2]:
        subprocess.run(chip, input=text(part), check=True)
    (tmp_path / "samples").write_bytes(text(parts[2]))
    with ExitStack() as stack:

        def spawn(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        cable, server = Cable(stack), Server(stack, tmp_path / "store")
        relay = [*ECGCS, "receive", cable.host, "-o", tmp_path / "a.ecs", "--spool", tmp_path]
        relay += ["--to", server.url, "--name", "s", "--json"]
        sensor = spawn(
            *chip, cable.sensor, stdin=stack.enter_context((tmp_path / "samples").open())
        )
        first = spawn(*relay)
        cable.carry(lambda: (tmp_path / "a.ecs").exists() and cable.carried > 20000)
        first.kill()
        assert sensor.poll() is None
        second = spawn(*relay, stdout=subprocess.PIPE)
        cable.carry(lambda: sensor.poll() is not None)
        second.terminate()
        assert sensor.returncode == 0 and json.loads(second.stdout.read())["backlog_bytes"] == 0
        served, runs = server.signal("s"), server.json("/streams/s/runs")
    mv, gap = quietly(ecgcs.read, tmp_path / "a.ecs").mv, 360
    assert same(mv, served) and not any(run["concurrent_runs"] for run in runs)
    assert is_within_bound(mv[np.isfinite(mv[:, 0])], np.concatenate(parts))
    assert len(mv) == sum(map(len, parts)) + 2 * gap
    assert sum(run["clock"] is None for run in runs) >= 2  # back-fill is not dated by its arrival


def test_a_receiver_without_a_disk_acknowledges_nothing(logger, counts, tmp_path):
    with ExitStack() as stack:
        cable = Cable(stack)
        command = [logger, tmp_path / "chip", "65536", cable.sensor]
        sensor = stack.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL))
        stack.callback(sensor.kill)
        command = [*ECGCS, "receive", cable.host, "-o", os.devnull, "--duration", "2", "--json"]
        relay = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        cable.carry(lambda: relay.poll() is not None)
        assert json.loads(relay.stdout.read())["packets"] and sensor.poll() is None


def test_the_server_shows_the_latest_boot_as_live_during_a_back_fill(sensor, counts, tmp_path):
    sensor.boot().record(counts[:40000]).cut_power().boot()
    with ExitStack() as stack:
        server = Server(stack, tmp_path / "store")
        for part in np.split(counts[:4096], 8):
            server.post("s", sensor.record(part).body(900))
            sensor.delivered(True)
            boots = [run["boot"] for run in server.json("/streams/s/runs")]
            assert boots[server.json("/streams/s/live")["run"]] == 2
    assert boots == [2, 1]


def test_a_sensor_that_posts_needs_no_receiver(sensor, counts, tmp_path):
    sensor.boot().record(counts[:40000]).flush().cut_power().boot()
    with ExitStack() as stack:
        server = Server(stack, tmp_path / "store")
        for attempt, part in enumerate(np.split(counts[40000:80000], 40)):
            if body := sensor.record(part).body(1400):
                is_lost, is_unanswered = attempt % 5 == 0, attempt % 7 == 0
                status = 0 if is_lost else server.ask("/streams/s/packets", body)[0]
                sensor.delivered(status == 200 and not is_unanswered)
        sensor.flush().sync()
        while body := sensor.body(1400):
            sensor.delivered(server.ask("/streams/s/packets", body)[0] == 200)
        mv = server.signal("s")
    sensor.work().settle()
    assert is_within_bound(mv[np.isfinite(mv[:, 0])], counts[:80000])
    assert sensor.backlog == sensor.lost == 0


async def wear(device, sensor, counts):
    """Record a minute out of range, and then a second each 20 ms. The link drops once."""
    heard, payload, kinds = asyncio.Queue(), 20, gatt.Characteristic.Properties
    packets = gatt.Characteristic(OURS[1], kinds.NOTIFY, "READABLE", b"")
    told = gatt.CharacteristicValue(write=lambda _, data: heard.put_nowait(bytes(data)))
    commands = gatt.Characteristic(OURS[2], kinds.WRITE, "WRITEABLE", told)
    device.add_service(gatt.Service(OURS[0], [packets, commands]))
    sensor.boot().record(counts[: 60 * 360])
    for second in range(60, 2000):
        if second == 66:
            await next(iter(device.connections.values())).disconnect()
        if second in (60, 80):
            await device.start_advertising(advertising_interval_min=20, advertising_interval_max=20)
            while (command := await heard.get())[:1] != b"D":
                payload = int.from_bytes(command[1:]) if command[:1] == b"P" else payload
                sensor.command(command)
            sensor.command(command)
        while not heard.empty():
            sensor.command(heard.get_nowait())
        if second < 100:
            sensor.push(counts[second * 360 :][:360])
        if second == 100:
            sensor.flush().sync()
        for piece in sensor.transmit(20 * second, 300 * bool(device.connections), payload):
            await device.notify_subscribers(packets, piece)
        if second > 100 and not sensor.backlog:
            return
        await asyncio.sleep(0.02)


@pytest.mark.filterwarnings("ignore:the connection")
@pytest.mark.parametrize("mtu", [23, 185])
def test_nothing_is_lost_over_bluetooth(monkeypatch, sensor, counts, tmp_path, mtu):
    out, shown = tmp_path / "a.ecs", []

    async def main():
        link = LocalLink()
        device, central = [await new_device(link, a) for a in (ADDRESS, "F5:F4:F3:F2:F1:F0")]
        client = partial(bleak.BleakClient, backend=Backend, central=central, mtu=mtu, claimed=mtu)
        monkeypatch.setattr(bleak, "BleakClient", client)
        plan = Reception(source=f"ble:{ADDRESS}", output=out)
        relay = asyncio.create_task(receive(plan, shown.append))
        await asyncio.wait_for(wear(device, sensor, counts), 100)
        relay.cancel()
        await asyncio.wait([relay])

    asyncio.run(main())
    assert is_within_bound(quietly(ecgcs.read, out).mv, counts[: 100 * 360])
    assert sensor.backlog == sensor.lost == 0
    packets = split(out.read_bytes())
    assert not any(map(checkpoint_of, packets))
    assert sum(map(has_rows, packets)) < 1.5 * len(sensor.rows)
