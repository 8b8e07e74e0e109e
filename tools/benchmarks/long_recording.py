"""Time and peak memory of encode and decode on 6 and 24 hours of two leads, on Linux."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# A child's peak counts its parent's memory at the fork, so the parent imports nothing.
MAKE_RECORD = """
import sys, numpy, ecgcs
counts = numpy.rint(ecgcs.example().mv * 200).astype("<i2")
hours, block = int(sys.argv[1]), numpy.hstack([counts, numpy.roll(counts, 5000)]).tobytes()
with open("long.dat", "wb") as file:
    file.writelines([block] * (12 * hours))
with open("long.hea", "w") as file:
    file.write(f"long 2 360 {hours * 3600 * 360}\\nlong.dat 16 200\\nlong.dat 16 200\\n")
ecgcs.decode(ecgcs.encode(ecgcs.example()))
"""
MAKE_STREAM = """
import sys, numpy, ecgcs
ecg = ecgcs.example()
encoder = ecgcs.Encoder(360, ecg.leads, adc_bits=12, session=1 << 20)
with open("long.ecs", "wb") as file:
    for _ in range(int(sys.argv[1])):
        file.writelines(bytes([len(p)]) + p for p in encoder.push(numpy.rint(ecg.mv * 200)))
    file.writelines(bytes([len(p)]) + p for p in encoder.flush())
"""


def run(folder: Path, *arguments: str) -> str:
    """Run a command; return its time and peak memory."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "ecgcs", *arguments], cwd=folder, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"ecgcs {arguments[0]} failed")
    return (
        f"{arguments[0]} {time.perf_counter() - began:.1f} s, {usage.ru_maxrss * 1024 / 1e6:.0f} MB"
    )


def main() -> None:
    """Print a line for each length."""
    with tempfile.TemporaryDirectory() as name:
        for hours in ("6", "24"):
            subprocess.run([sys.executable, "-c", MAKE_RECORD, hours], cwd=name, check=True)
            encoding = run(Path(name), "encode", "long.hea", "-o", "long.ecs")
            print(
                f"{hours} hours: {encoding}; "
                f"{run(Path(name), 'decode', 'long.ecs', '-o', 'out.hea')}"
            )
        for length, copies in (("5 minutes", 1), ("14 days", 14 * 288)):
            subprocess.run([sys.executable, "-c", MAKE_STREAM, str(copies)], cwd=name, check=True)
            part = ["--start", str(150 * copies), "--duration", "10", "-o", "part.csv"]
            print(f"10 s out of {length}: {run(Path(name), 'decode', 'long.ecs', *part)}")


if __name__ == "__main__":
    main()
