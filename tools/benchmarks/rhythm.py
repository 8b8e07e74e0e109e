"""Holds the overview's heart rates and events against annotations, fibrillation and flat lines.

Every recording goes through the default encoder, and is surveyed as a server would survey it.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import ecgcs
from ecgcs.live.viewer.overview import Overview
from ecgcs.live.viewer.tracks import run_tracks
from ecgcs.quality.beats import read_annotations
from ecgcs.quality.rhythm import LEAST_STRETCH_S
from ecgcs.recording import FloatArray
from ecgcs.reproduction.data import EVALUATION
from ecgcs_decoder import Capture, accounts_of, resample

FS = 360
TOLERANCE = 0.2
# Seconds of fibrillation in CUDB, model-labelled from plots. cu01 and cu04 were used for tuning.
FIBRILLATION = {"cu03": (469, 508), "cu05": (360, 445), "cu06": (186, 280)}


def survey(mv: FloatArray, fs: float = FS) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return the bins and the events of one lead."""
    recording = ecgcs.Recording(np.rint(200 * mv) / 200, fs, [ecgcs.Lead("", 200)])
    capture, overview = Capture(ecgcs.encode(recording)), Overview()
    tracks = run_tracks(accounts_of(capture.runs, capture))
    while not (answer := overview.of(tracks, 0))["complete"]:
        pass
    return answer["runs"][0], overview.events(tracks)["events"]


def seconds_of(events: list[dict[str, Any]], kind: str, first: float, stop: float) -> float:
    """Return for how long events of one kind overlap a time."""
    own = ((e["start_s"], e["start_s"] + e["duration_s"]) for e in events if e["kind"] == kind)
    return sum(max(0, min(stop, b) - max(first, a)) for a, b in own)


def against_annotations(mv: FloatArray, beats: np.ndarray) -> Counter[str]:
    """Count the bins with a wrong rate and with none, and the entries that have beats in them."""
    bins, events = survey(mv)
    rates = np.array(bins["heart_rate_bpm"], float)
    where = beats[1:] // bins["bin_samples"]
    count, length = (np.bincount(where, w, len(rates)) for w in (None, np.diff(beats)))
    truth = 60 * FS * count / np.where(count > 1, length, np.nan)
    seen = Counter(event["kind"] for event in events if event["duration_s"] >= LEAST_STRETCH_S)
    return Counter(
        bins=int(np.isfinite(truth).sum()),
        wrong=int((np.abs(rates / truth - 1) > TOLERANCE).sum()),
        without=int((np.isnan(rates) & np.isfinite(truth)).sum()),
        no_beats=seen["no_beats"],
        unclear=seen["unclear"],
    )


def planted(mv: FloatArray, beats: np.ndarray, waves: list[FloatArray]) -> Counter[str]:
    """Put in ten pauses of 4 to 22 s and ten times 6 s of fibrillation; count those found."""
    rng, mv, places = np.random.default_rng(0), mv.copy(), []
    for i, beat in enumerate(beats[np.linspace(50, len(beats) - 50, 20).astype(int)]):
        if i % 2:
            wave = waves[i // 2 % len(waves)]
            name, new = "fibrillation", wave[rng.integers(len(wave) - 6 * FS) :][: 6 * FS]
            first = beat + 150
        else:
            name, new, first = "pause", rng.normal(0, 0.015, (4 + i) * FS - 200), beat + 150
        stop = first + len(new)
        mv[first:stop] = np.linspace(mv[first], mv[stop], len(new)) + new - new.mean()
        places.append((name, first / FS, stop / FS))
    events, found = survey(mv)[1], Counter[str]()
    for name, first_s, stop_s in places:
        most = max(2.5, stop_s - first_s - 3)
        kinds = (
            k for k in ("no_beats", "unclear") if seconds_of(events, k, first_s, stop_s) > most
        )
        found[f"{name} as {next(kinds, 'less')}"] += 1
    return found


def main() -> None:
    """Print the counts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that holds mitdb/ and cudb/")
    data = parser.parse_args().data
    warnings.simplefilter("ignore")
    waves = []
    for name, (first, stop) in FIBRILLATION.items():
        mv = ecgcs.read(data / "cudb" / name).mv[:, 0]
        bins, events = survey(mv, 250)
        size = bins["bin_samples"] / 250
        rates = bins["heart_rate_bpm"][int(first / size) + 1 : int(stop / size)]
        listed = {
            kind: round(seconds_of(events, kind, first, stop)) for kind in ("no_beats", "unclear")
        }
        print(f"{name}, {stop - first} s: {listed}; {sum(map(bool, rates))} bins have a rate")
        waves.append(resample(np.nan_to_num(mv[250 * first : 250 * stop]), 250, FS))

    totals = {scale: Counter[str]() for scale in (1, 0.2, 0.1)}
    found = Counter[str]()
    for name in EVALUATION:
        mv = ecgcs.read(data / "mitdb" / name).mv[:, 0]
        assert (labels := read_annotations(data / "mitdb" / f"{name}.atr", FS, 0, len(mv)))
        for scale, total in totals.items():
            total.update(own := against_annotations(scale * mv, labels.samples))
            print(f"{name} at {scale:g} times its size: {dict(own)}")
        found += planted(mv, labels.samples, waves)
    for scale, total in totals.items():
        print(f"all at {scale:g} times their size: {dict(total)}")
    print("planted:", dict(found))


if __name__ == "__main__":
    main()
