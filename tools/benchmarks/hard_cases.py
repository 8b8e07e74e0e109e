"""What a cardiologist sees on twelve leads, and what mains hum costs."""

import argparse
import warnings
from pathlib import Path

import numpy as np

import ecgcs
from ecgcs import Recording, Settings
from ecgcs.quality.beats import read_complexes
from ecgcs.quality.comparison import without_hum
from ecgcs.quality.waves import wave_errors
from ecgcs.reproduction.data import EVALUATION

# Each hum's distance from 50 Hz, and its third harmonic's amplitude relative to the fundamental.
HUMS = {
    "0.05 Hz off": (0.05, 0),
    "0.2 Hz off": (0.2, 0),
    "0.05 Hz off, with a harmonic": (0.05, 0.1),
}
HUM_MV = 0.5


def twelve_leads(data: Path, settings: Settings) -> str:
    """Return a row for LUDB 51 to 100, at the marks of that database's cardiologists."""
    bits, errors, waves = [], [], []
    spikes = np.zeros(2, int)  # lost, and all
    for path in (data / "ludb" / str(number) for number in range(51, 101)):
        x = ecgcs.read(path)
        stream = ecgcs.encode(x, settings)
        y = ecgcs.decode(stream)
        marks = read_complexes(path.with_suffix(".ii"), x.fs, 0)
        bits.append(8 * len(stream) / x.mv.size)
        errors.append(1000 * (y.mv - x.mv))
        result = ecgcs.compare(x, y, complexes=marks)
        spikes += result.pacing_spikes_lost, result.pacing_spikes
        if marks is not None:
            waves.append(wave_errors(x.mv, y.mv, marks, x.fs))
    height, st, notched, lost = np.concatenate(waves).T
    cells = (
        f"{np.mean(bits):.3f}",
        f"{np.mean([np.sqrt(np.mean(error**2)) for error in errors]):.1f}",
        f"{max(abs(error).max() for error in errors):.0f}",
        *(f"{np.percentile(values, 95):.0f}" for values in (height, st)),
        f"{100 * lost.sum() / notched.sum():.1f} %",
        f"{spikes[0]} of {spikes[1]}",
    )
    return f"| `{settings.flags()}` | {' | '.join(cells)} |"


def with_hum(clean: Recording, hum: tuple[float, float] | None, mains: int | None) -> list[float]:
    """Return the bits a sample, and after 5 s the RMS error in µV against the clean ECG."""
    mv = clean.mv
    if hum:
        off_hz, harmonic = hum
        phase = 2 * np.pi * (50 + off_hz) * np.arange(len(mv))[:, None] / clean.fs
        mv = mv + HUM_MV * (np.sin(phase) + harmonic * np.sin(3 * phase))
    stream = ecgcs.encode(Recording(mv, clean.fs, clean.leads), Settings(mains=mains))
    error = (ecgcs.decode(stream).mv - clean.mv)[round(5 * clean.fs) :]
    return [8 * len(stream) / len(mv), 1000 * np.sqrt(np.mean(error**2))]


def with_hum_stopping(clean: Recording) -> list[float]:
    """Stop 1 mV of hum after 60 s; return the filter's largest error, and its last over 100 µV."""
    seconds = np.arange(len(clean.mv))[:, None] / clean.fs
    mv = clean.mv + np.sin(2 * np.pi * 50.05 * seconds) * (seconds < 60)
    error = without_hum(Recording(mv, clean.fs, clean.leads), 50).mv - clean.mv
    after = 1000 * np.abs(error[round(60 * clean.fs) :, 0])
    return [after.max(), np.flatnonzero(after > 100)[-1] / clean.fs]


def harm_to_waves(clean: Recording) -> list[float]:
    """Return the errors of QRS height and of ST level once hum and its harmonic are cancelled."""
    phase = 2 * np.pi * 50.05 * np.arange(len(clean.mv))[:, None] / clean.fs
    mv = clean.mv + HUM_MV * (np.sin(phase) + 0.1 * np.sin(3 * phase))
    filtered = without_hum(Recording(mv, clean.fs, clean.leads), 50)
    result = ecgcs.compare(clean, filtered)
    return [result.qrs_height_error_uv or np.nan, result.st_error_uv or np.nan]


def main() -> None:
    """Print Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that holds mitdb/ and ludb/")
    data = parser.parse_args().data
    warnings.simplefilter("ignore", UserWarning)
    for settings in (Settings(), Settings(matrix="block")):
        print(twelve_leads(data, settings))
    quick = ecgcs.InputOptions(channel=(0,), start=300, duration=120)
    records = [ecgcs.read(data / "mitdb" / name, quick) for name in EVALUATION]
    cases = [("none", None, None), ("not cancelled", (0.05, 0.0), None)]
    for name, hum, mains in [*cases, *((name, hum, 50) for name, hum in HUMS.items())]:
        bits, error = np.mean([with_hum(record, hum, mains) for record in records], axis=0)
        print(f"| {name} | {bits:.2f} | {error:.1f} |")
    qrs, st = np.max([harm_to_waves(record) for record in records], axis=0)
    print(f"The filter alone, on the worst record: QRS height {qrs:.0f} µV, ST level {st:.0f} µV")
    most, seconds = np.max([with_hum_stopping(record) for record in records], axis=0)
    print(f"When 1 mV stops, at worst: {most:.0f} µV, and over 100 µV for {seconds:.2f} s")


if __name__ == "__main__":
    main()
