"""The whole way from a simulated board."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

import ecgcs
from ecgcs.options import Adc, AdcOptions
from ecgcs_sim.firmware.emulator import CORES
from servers import Server, until
from support import ECGCS, join, quietly, same

HERE = Path(__file__).parent


def need(*tools):
    for tool in tools:
        if shutil.which(tool) is None and not Path(tool).exists():
            pytest.skip(f"it needs {tool}")


def spawn(stack, folder, *command, **options):
    process = stack.enter_context(
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder, **options)
    )
    stack.callback(process.kill)
    return process


def start_board(cli, stack, folder, firmware, counts):
    """Build firmware around these samples, and run it; return QEMU and the board's serial port."""
    need("qemu-system-arm")
    cli("firmware", "export", "-o", folder)
    samples = f"static const int32_t samples[] = {{{str(counts.tolist())[1:-1]}}};"
    (folder / "samples.h").write_text(samples)
    build = [sys.executable, "-m", "ziglang", "cc", *CORES["cortex-m4"].split(), "-I."]
    build += ["-Wl,-e,reset", "-T", HERE / "qemu_board.ld", HERE / firmware]
    subprocess.run([*build, "ecgcs.c", "ecgcs_log.c", "-o", "board.elf"], cwd=folder, check=True)
    board = "qemu-system-arm -M mps2-an386 -display none -monitor none -nic none -serial pty"
    board += " -no-reboot -kernel board.elf"
    qemu = spawn(stack, folder, *board.split(), stderr=subprocess.STDOUT)
    return qemu, re.search(r"/dev/\S+", qemu.stdout.readline())[0]


def test_a_log_on_qemu_is_drained_through_its_uart(cli, ecg, tmp_path):
    counts = np.rint(200 * ecg.mv[:, 0]).astype(int)
    with ExitStack() as stack:
        qemu, port = start_board(cli, stack, tmp_path, "qemu_logger.c", counts)
        spawn(stack, tmp_path, *ECGCS, "receive", port, "-o", "a.ecs", stderr=subprocess.DEVNULL)
        assert qemu.wait(120) == 0  # all was acknowledged
    mv = quietly(ecgcs.read, tmp_path / "a.ecs").mv[:, 0]
    assert np.flatnonzero(np.isnan(mv)).tolist() == [*range(54000, 54360)]  # the restart
    assert abs(mv[np.isfinite(mv)] - counts / 200).max() <= 0.1


def test_firmware_on_qemu_reaches_the_server_through_its_uart(cli, short, tmp_path):
    counts = np.rint(200 * short.mv[:, 0]).astype(int)
    with ExitStack() as stack:
        _, port = start_board(cli, stack, tmp_path, "qemu_board.c", counts)
        server = Server(stack, tmp_path / "store")
        relay = spawn(
            stack,
            tmp_path,
            *ECGCS,
            "receive",
            port,
            "--to",
            server.url,
            "--name",
            "m4",
            "--spool",
            ".",
            "--json",
        )
        until(lambda: any(stream["ended"] for stream in server.json("/streams")))
        relay.terminate()
        facts = json.loads(relay.stdout.read())
        served, (run,) = server.signal("m4"), server.json("/streams/m4/runs")
    host = ecgcs.Encoder(360, [ecgcs.Lead("ECG", 200)], adc_bits=12, session=7)
    assert same(served, ecgcs.decode(join(host.push(counts) + host.flush())).mv)
    assert run["clock"] == "stated" and facts["skipped_bytes"] == 17 + 11 * 34
    assert facts["loss_percent"] == 0 and 80 < facts["heart_rate_bpm"] < 130


def build_sketch(folder):
    (folder / "build").mkdir(exist_ok=True)
    build = "arduino-builder -compile -hardware /usr/share/arduino/hardware -tools /usr/bin"
    build += " -hardware /usr/share/arduino-builder -fqbn arduino:avr:uno -libraries lib"
    build += f" -build-path {folder / 'build'} -prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=9"
    sketch = "lib/ecgcs/examples/AD8232/AD8232.ino"
    return subprocess.run([*build.split(), sketch], cwd=folder, text=True, capture_output=True)


@pytest.mark.parametrize(
    ("flags", "assumed"),
    [
        ("", "250 Hz, unsigned 10-bit samples, 225.28 counts a mV, and 338 at 0 mV, for a ref"),
        ("--gain 341.3", "250 Hz, unsigned 10-bit samples, 341.3 counts a mV, and 338 at 0 mV\n"),
        ("--vref 3.3", "341.33 counts a mV, and 512.1 at 0 mV, for a reference of 3.3 V"),
        ("--adc-bits 12", "250 Hz, unsigned 12-bit samples, 901.12 counts a mV, and 1352 at"),
        ("--signed --baseline 0", "250 Hz, signed 10-bit samples, 225.28 counts a mV, and 0 at"),
        ("--front-end ads1292r --vref 4.033", "500 Hz, signed 24-bit samples, 12480 counts"),
    ],
)
def test_a_flag_changes_only_its_own_value(cli, tmp_path, flags, assumed):
    done = cli("firmware", "export", "--target", "arduino", "-o", tmp_path, *flags.split())
    assert assumed in done.out


@pytest.mark.parametrize(
    ("flags", "cure"), [("--vref 3.3", "--vref 5"), ("--adc-bits 12", "without --adc-bits")]
)
def test_the_sketch_refuses_an_export_for_another_board(cli, tmp_path, flags, cure):
    need("arduino-builder")
    cli("firmware", "export", "--target", "arduino", "-o", tmp_path / "lib/ecgcs", *flags.split())
    done = build_sketch(tmp_path)
    assert done.returncode and cure in done.stdout + done.stderr


def test_the_arduino_sketch_delivers_every_beat_and_marks_a_lead_off(cli, ecg, tmp_path):
    need("arduino-builder", "cc", "/usr/include/simavr/sim_avr.h")
    assert (
        cli("firmware", "export", "--target", "arduino", "-o", tmp_path / "lib" / "ecgcs").status
        == 0
    )
    said = build_sketch(tmp_path).stdout
    assert int(re.search(r"Global variables use (\d+)", said)[1]) < 1200
    subprocess.run(
        ["cc", "-I/usr/include/simavr", HERE / "uno.c", "-lsimavr", "-o", "uno"],
        cwd=tmp_path,
        check=True,
    )
    mv = 0.6 * resample_poly(ecg.mv[:5400, 0], 25, 36)
    pin = np.rint(1650 + 1100 * mv).astype(int)
    pin[2800:2900] = -1
    run = ["./uno", "build/AD8232.ino.elf", "out.ecs"]
    subprocess.run(run, input=" ".join(map(str, pin)), text=True, cwd=tmp_path, check=True)
    decoded = quietly(ecgcs.read, tmp_path / "out.ecs")
    assert decoded.fs == 250 and np.flatnonzero(np.isnan(decoded.mv)).tolist() == [
        *range(2800, 2900)
    ]
    result = ecgcs.compare(ecgcs.Recording(mv[:2800], 250), ecgcs.Recording(decoded.mv[:2800], 250))
    assert result.beats > 15 and result.sensitivity == result.precision == 100
    assert result.max_error_uv < 110  # the error bound, and the ADC's own steps


def test_a_front_end_fills_in_what_no_flag_gives(cli, tmp_path):
    assert AdcOptions().build() == Adc()
    assert AdcOptions(front_end="ad8232", adc_bits=12).build().baseline == 4 * 338
    said = cli("firmware", "export", "-o", tmp_path, "--front-end", "max30003", "--fs", 360).err
    facts = cli("info", tmp_path / "test_stream.ecs", "--json").json
    assert "cannot sample" in said and (facts["fs"], facts["adc_bits"], facts["gains"]) == (
        360,
        18,
        [2621.44],
    )
    assert json.loads((tmp_path / "library.json").read_text())["version"] == ecgcs.__version__
    assert cli("firmware", "export", "-o", tmp_path, "--front-end", "x").refused("max30003")
    assert cli("firmware", "export", "-o", tmp_path, "--vref", 3.3).refused("--front-end")
