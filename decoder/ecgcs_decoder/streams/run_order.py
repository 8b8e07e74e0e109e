"""How the runs of one stream stand to each other in time."""

from collections.abc import Mapping, Sequence

from ..packets.runs import Run
from .account import Account, PacketSource, TallyCache
from .clock import Clock, Point

_OVERLAP_S = 1  # two clocks may be this far apart, besides a window, without an overlap
_SAME_PACE = 0.8  # of two live sensors, the slower has sent at least this share of the other's time
_PACE_WINDOWS = 3  # it takes so many to tell a pace
# A dated run beside an undated one is most often a back-fill, which keeps pace only briefly.
_LONG_PACE_S = 600


def _overlap(a: Account, b: Account) -> bool:
    """Say whether two runs with clocks were sampled at the same time."""
    assert a.clock and b.clock
    begins = max(a.clock.time_of(0), b.clock.time_of(0))
    ends = min(a.clock.time_of(a.run.length), b.clock.time_of(b.run.length))
    window_s = max(run.description.window / run.description.fs for run in (a.run, b.run))
    return ends - begins > _OVERLAP_S + window_s


def _compare(a: Clock | None, b: Clock | None) -> bool:
    """Say whether two clocks lie on one axis."""
    return a is not None and b is not None and a.has_zone == b.has_zone


def _is_back_fill(account: Account, accounts: Sequence[Account]) -> bool:
    """Say whether a run only began to arrive after its sensor had booted again."""
    first_arrival, boot = min(time for _, time in account.arrivals), account.run.boot
    return boot is not None and any(
        other.clock.has_zone and other.clock.time_of(0) < first_arrival
        for other in accounts
        if account.run.shares_log_with(other.run)
        and (other.run.boot or boot) > boot
        and other.clock
    )


def accounts_of(
    runs: Sequence[Run],
    packets: PacketSource,
    arrivals: Mapping[int, Sequence[Point]] | None = None,
    cache: TallyCache | None = None,
) -> list[Account]:
    """Return the account of each run of a stream.

    A back-fill arrives long after it was sampled. So where an estimate from arrivals would lay a
    run over one that is dated, or that arrived over a longer time, the run stays undated. So does
    one that its log shows to be a back-fill.
    """
    accounts = [Account(run, packets, (arrivals or {}).get(run.number, ()), cache) for run in runs]
    if len(accounts) < 2 or not arrivals:
        return accounts

    def trust(account: Account) -> tuple[float, int]:
        times = [time for _, time in account.arrivals]
        return max(times) - min(times), account.run.number

    dated = [a for a in accounts if a.stated_clock and a.stated_clock.has_zone]
    estimated = [a for a in accounts if a.arrivals and not a.stated_clock]
    back_fills = [account for account in estimated if _is_back_fill(account, accounts)]
    for account in sorted(estimated, key=trust, reverse=True):
        if account in back_fills or any(_overlap(account, other) for other in dated):
            accounts[accounts.index(account)] = Account(account.run, packets, (), cache)
        else:
            dated.append(account)
    return accounts


def in_order_of_time(accounts: Sequence[Account]) -> list[Account]:
    """Sort the runs whose stated times compare, and then the boots of each log.

    Each sorts among the places that they hold, so other runs keep theirs.
    """
    ordered = list(accounts)

    def sort(ranks: dict[int, float]) -> None:
        in_order = [ordered[place] for place in sorted(ranks, key=ranks.__getitem__)]
        for place, account in zip(ranks, in_order, strict=True):
            ordered[place] = account

    clocks = {i: clock for i, account in enumerate(ordered) if (clock := account.stated_clock)}
    for has_zone in (True, False):
        sort({i: clock.time_of(0) for i, clock in clocks.items() if clock.has_zone == has_zone})
    boots = {i: boot for i, account in enumerate(ordered) if (boot := account.run.boot)}
    for log in {boot.log for boot in boots.values()}:
        sort({i: boot.number for i, boot in boots.items() if boot.log == log})
    return ordered


def _keep_pace(a: Run, b: Run, least_seconds: float) -> bool:
    """Say whether two runs went on equally fast while their packets took turns."""
    spans = [
        (turns.last - turns.first, one.description.window / one.description.fs)
        for one, other in ((a, b), (b, a))
        for turns in one.turns
        if turns.other == other.number
    ]
    if len(spans) < 2:
        return True  # their paces were not noted
    slower, faster = sorted(windows * seconds for windows, seconds in spans)
    window_s = max(seconds for _, seconds in spans)
    is_long = faster >= max(least_seconds, _PACE_WINDOWS * window_s)
    return is_long and slower >= _SAME_PACE * faster - window_s


def concurrent_runs(account: Account, accounts: Sequence[Account]) -> list[int]:
    """Return the runs that another sensor seems to have sent beside this one.

    Their packets took turns with its own, but so do a back-fill's. The clocks tell the two apart
    or, failing those, the pace. `accounts` are those of all runs, by number.
    """

    def is_concurrent(other: Account) -> bool:
        if account.run.shares_log_with(other.run):
            return False
        ours, theirs = account.stated_clock, other.stated_clock
        if _compare(ours, theirs):
            return _overlap(account, other)
        return _keep_pace(account.run, other.run, _LONG_PACE_S if ours or theirs else 0)

    return [number for number in sorted(account.run.interleaved) if is_concurrent(accounts[number])]
