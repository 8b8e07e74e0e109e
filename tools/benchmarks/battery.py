"""The energy model against published figures, and battery life over real set-ups."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import ecgcs
from ecgcs_decoder import resample
from ecgcs_sim.device import device_for
from ecgcs_sim.metered import compare_with_meters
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
    "`--link ble-broadcast --repeat 2`": ({"kind": "ble-broadcast", "repeat": 2}, {}),
    "`--front-end ads1292r`": ({}, {"front_end": "ads1292r"}),
    "`--front-end ad8232 --central android`": ({"central": "android"}, {"front_end": "ad8232"}),
    "`--device shimmer`": ({"kind": "802.15.4"}, {"name": "shimmer"}),
}
# The arguments of `Link` for sensors that log, which also take the longest window.
LOGGING: list[dict[str, Any]] = [
    {"sync_every": 900},
    {"sync_every": 900, "central": "android"},
    *({"kind": kind, "sync_every": s} for kind in ("lte-m", "wifi") for s in (60, 900, 21600)),
    {"kind": "none"},
    {"kind": "none", "flash": 1 << 30},
]


def print_logging(ecg: ecgcs.Recording) -> None:
    """Print the current, the days and the flash of each sensor that logs."""
    for arguments in LOGGING:
        link = ecgcs.Link(**arguments)
        result = ecgcs.simulate(ecg, ecgcs.Settings(window=4096), link)
        outcomes = (result, result.lossless, result.raw)
        currents = ", ".join(f"{outcome.current_ua:,.0f}" for outcome in outcomes)
        days = ", ".join(f"{outcome.days:.3g}" for outcome in outcomes)
        flash = f"{(result.flash_needed_bytes or 0) / 1024:,.0f} kB"
        print(f"| {arguments} | {device_for(link.kind)} | {currents} | {days} | {flash} |")


def main() -> None:
    """Print Markdown tables."""
    warnings.simplefilter("ignore", UserWarning)
    for case, theirs, ours in compare_with_profiler():
        print(f"| {case} | {theirs:g} | {ours:.3g} | {100 * (ours / theirs - 1):+.0f} % |")
    for case, theirs, ours, calibrates in compare_with_meters():
        off = "fitted" if calibrates else f"{100 * (ours / theirs - 1):+.0f} %"
        print(f"| {case} | {theirs:g} | {ours:.3g} | {off} |")
    ecg = ecgcs.example()
    mv = np.rint(200 * resample(ecg.mv[:, 0], ecg.fs, 256)) / 200  # a rate that a MAX30003 has
    ecg = ecgcs.Recording(mv, 256, ecg.leads)
    for flags, (link, device) in SET_UPS.items():
        result = ecgcs.simulate(ecg, None, ecgcs.Link(**link), ecgcs.load_device(**device))
        days = (outcome.battery_days for outcome in (result, result.lossless, result.raw))
        print(f"| {flags} |", " | ".join(f"{life:.0f}" for life in days), "|")
    print_logging(ecg)
    for central in ("gateway", "android"):
        result = ecgcs.simulate(ecg, link=replace(ecgcs.Link(), central=central))
        megabytes = result.bytes_per_day / 1e6
        print(f"{central}: {megabytes:.1f} MB a day, sent in {result.day_catch_up_s:.0f} s")


if __name__ == "__main__":
    main()
