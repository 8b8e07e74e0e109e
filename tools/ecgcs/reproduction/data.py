"""The records that the experiments use, and fetching them from PhysioNet."""

from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from ..atomic import write_bytes
from ..files import read
from ..options import InputOptions
from ..recording import FloatArray

# fmt: off
TRAINING = [
    "101", "104", "106", "107", "108", "109", "112", "114", "115", "116", "118", "119",
    "122", "124", "201", "202", "203", "205", "207", "209", "215", "220", "223", "230",
]
EVALUATION = ["100", "102", "103", "105", "111", "113", "117", "200", "208", "210", "212", "213"]
# fmt: on
TEN = [str(record) for record in range(100, 110)]  # the ten records of the paper's comparison
NEEDED = [*TEN, "115"]  # with the one that it denoises
MITDB_FS = 360
FETAL = ("ecgca102", "ecgca154")  # to train on, and to test on
TIMEOUT_SECONDS = 30  # that a download may go without data
PHYSIONET = "https://physionet.org/files/"


def trained_on(record: str) -> str:
    """Name the methods that have seen a record."""
    if record == "104":
        return "every prior, the paper's too"
    return "our default and the tuned rivals" if record in TRAINING else ""


class Database:
    """A folder that holds mitdb/ and, optionally, nifecgdb/."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def has(self, record: str) -> bool:
        """Say whether a MIT-BIH record is there."""
        return all((self.folder / "mitdb" / f"{record}.{end}").is_file() for end in ("hea", "dat"))

    def check(self) -> None:
        """Refuse to start without the paper's records."""
        if absent := [record for record in NEEDED if not self.has(record)]:
            raise ValueError(
                f"{self.folder / 'mitdb'} lacks {', '.join(absent)}; "
                "check --data, or add --download"
            )

    def segment(self, record: str, samples: int, start_s: float = 0) -> FloatArray:
        """Return millivolts of a record's first channel."""
        options = InputOptions(channel=(0,), start=start_s, duration=samples / MITDB_FS)
        recording = read(self.folder / "mitdb" / record, options)
        if recording.fs != MITDB_FS or len(recording.mv) != samples:
            raise ValueError(f"record {record} is not MIT-BIH's, or is cut short; fetch it again")
        return recording.mv[:, 0]

    def _fetal_file(self, name: str) -> Path | None:
        files = (self.folder / "nifecgdb" / f"{name}.{end}" for end in ("txt", "edf"))
        return next((file for file in files if file.is_file()), None)

    def fetal(self) -> list[FloatArray] | None:
        """Return the first channel of both fetal recordings, in arbitrary units."""
        files = [file for name in FETAL if (file := self._fetal_file(name))]
        text = InputOptions(channel=(0,), fs=1000, units="adc", gain=1000)
        signals = [
            read(file, text if file.suffix == ".txt" else InputOptions(channel=(0,)))
            for file in files
        ]
        return [signal.mv[:, 0] for signal in signals] if len(files) == len(FETAL) else None

    def download(self, mirror: str = PHYSIONET) -> None:
        """Fetch the files that are missing, each whole or not at all."""
        records = dict.fromkeys([*NEEDED, *EVALUATION])
        wanted = [("mitdb", f"{record}.{end}") for record in records for end in ("dat", "hea")]
        wanted += [("nifecgdb", f"{name}.edf") for name in FETAL if self._fetal_file(name) is None]
        for database, name in wanted:
            path = self.folder / database / name
            if not path.is_file():
                write_bytes(path, _fetch(f"{mirror.rstrip('/')}/{database}/1.0.0/{name}", path))


def _fetch(url: str, path: Path) -> bytes:
    try:
        with urlopen(url, timeout=TIMEOUT_SECONDS) as response:
            return bytes(response.read())
    except (OSError, HTTPException, ValueError) as error:
        raise ValueError(
            f"cannot download {url} ({error}); check the network, or copy it to {path}"
        ) from error
