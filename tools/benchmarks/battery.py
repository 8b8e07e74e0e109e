"""The energy model against Nordic's Online Power Profiler, and battery life over real set-ups."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import ecgcs
from ecgcs_decoder import resample
from ecgcs_sim.profiler import compare_with_profiler

# For each row of the table, the arguments of `Link` and those of `load_device`.
SET_UPS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "`--regulator switching`": ({}, {"regulator": "switching"}),
    "none: a gateway, a linear regulator": ({}, {}),
    **{
        f"`--central {name}`": ({"central": name}, {})
        for name in ("ios", "android-low-power", "android")
    },
    "`--link 802.15.4`": ({"kind": "802.15.4"}, {}),
    "`--link ble-broadcast`": ({"kind": "ble-broadcast"}, {}),
    "`--front-end ads1292r`": ({}, {"front_end": "ads1292r"}),
    "`--front-end ad8232 --central android`": ({"central": "android"}, {"front_end": "ad8232"}),
    "`--device shimmer`": ({"kind": "802.15.4"}, {"name": "shimmer"}),
}


def main() -> None:
    """Print Markdown tables."""
    warnings.simplefilter("ignore", UserWarning)
    for case, theirs, ours in compare_with_profiler():
        print(f"| {case} | {theirs:g} | {ours:.3g} | {100 * (ours / theirs - 1):+.0f} % |")
    ecg = ecgcs.example()
    mv = np.rint(200 * resample(ecg.mv[:, 0], ecg.fs, 256)) / 200  # a rate that a MAX30003 has
    ecg = ecgcs.Recording(mv, 256, ecg.leads)
    for flags, (link, device) in SET_UPS.items():
        result = ecgcs.simulate(ecg, None, ecgcs.Link(**link), ecgcs.load_device(**device))
        days = (outcome.battery_days for outcome in (result, result.lossless, result.raw))
        print(f"| {flags} |", " | ".join(f"{life:.0f}" for life in days), "|")
    for central in ("gateway", "android"):
        result = ecgcs.simulate(ecg, link=replace(ecgcs.Link(), central=central))
        megabytes = result.bytes_per_day / 1e6
        print(f"{central}: {megabytes:.1f} MB a day, sent in {result.day_catch_up_s:.0f} s")


if __name__ == "__main__":
    main()
