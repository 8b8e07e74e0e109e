"""The share of generated logs that are read as the truth, asked about, or read wrongly."""

import argparse
import re
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path


def main() -> None:
    """Print the shares, the questions, and each wrong reading."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100_000, help="the first seed")
    parser.add_argument("--count", type=int, default=10_000)
    arguments = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    seeds = range(arguments.first, arguments.first + arguments.count)
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        judge = partial(import_module("logs").verdict, folder=Path(folder))
        verdicts = dict(zip(seeds, pool.map(judge, seeds, chunksize=50), strict=True))
    for kind, count in Counter(v.kind for v in verdicts.values()).most_common():
        print(f"{kind}: {100 * count / len(seeds):.2f} %")
    asked = (re.findall(r"--[\w-]+", v.said)[0] for v in verdicts.values() if v.kind == "asked")
    print("asked for:", dict(Counter(asked).most_common()))
    for seed, verdict in verdicts.items():
        if verdict.kind == "wrong":
            print(f"seed {seed}: {verdict.said}")


if __name__ == "__main__":
    main()
