"""Arrival times from which the clock of a run is estimated, if its sensor never states the time.

No packet arrives before its samples were taken, so the arrivals with the least delay say the most.
"""

import math
from dataclasses import dataclass, field

from ecgcs_decoder import Point, Run

_MAX_POINTS = 24


@dataclass
class Arrivals:
    """For each `span` seconds of the run, the window that arrived soonest after its end.

    A point is the number of the sample at a window's end, and the Unix time of its arrival. The
    span doubles whenever there would be too many points.
    """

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
            # By falling delay, so that the least delayed point of each span is the one kept.
            points.sort(key=lambda p: p[0] / fs - p[1])
            self.best = sorted({p[0] / fs // self.span: (p[0], p[1]) for p in points}.values())
            if len(self.best) <= _MAX_POINTS:
                return
            self.span *= 2

    def points(self, run: Run) -> tuple[Point, ...]:
        """Return the kept points.

        More of the newest window may still come. So it is included only once the run has ended,
        or if its delay is the least even when counted from the window's start.
        """
        if self.newest is None:
            return ()
        fs = run.description.fs
        least_delay = min((time - sample / fs for sample, time in self.best), default=math.inf)
        end, arrived = self.newest
        is_least_delayed = arrived - (end - run.description.window) / fs < least_delay
        return (*self.best, self.newest) if is_least_delayed or run.has_ended else tuple(self.best)
