"""The promptest arrivals of a run, from which its times are estimated."""

from dataclasses import dataclass, field

from ecgcs_decoder import Point, Run

_MOST_POINTS = 24


@dataclass
class Arrivals:
    """For each `span` seconds of the run, the window that arrived soonest after its end."""

    span: float = 120.0
    best: list[Point] = field(default_factory=list)
    newest: Point | None = None  # more of this window may still come

    def note(self, run: Run, time: float) -> None:
        """Take note that the run's newest window got a packet."""
        if self.newest and self.newest[0] < run.length:
            self._keep(self.newest, run.description.fs)
        self.newest = (run.length, time)

    def _keep(self, point: Point, fs: float) -> None:
        points = [*self.best, point]
        while True:
            points.sort(key=lambda p: p[0] / fs - p[1])
            self.best = sorted({p[0] / fs // self.span: (p[0], p[1]) for p in points}.values())
            if len(self.best) <= _MOST_POINTS:
                return
            self.span *= 2

    def points(self, run: Run) -> tuple[Point, ...]:
        """Return them, with the newest window if that is surely whole or far prompter."""
        d = run.description
        if self.newest is None:
            return ()
        lags = (time - sample / d.fs for sample, time in self.best)
        prompter = self.newest[1] - (self.newest[0] - d.window) / d.fs < min(lags, default=1e18)
        return (*self.best, self.newest) if prompter or run.has_ended else tuple(self.best)
