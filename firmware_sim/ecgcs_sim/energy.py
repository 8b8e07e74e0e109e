"""Mean current and battery life, from the time spent in each state."""

from .device import Device
from .links import Airing
from .links.traffic import RadioTime

PARTS = ("front_end", "encoding", "radio_tx", "radio_rx", "retransmissions", "upkeep", "sleep")
RADIO_PARTS = ("radio_tx", "radio_rx", "retransmissions", "upkeep")


def wakeup_uc(device: Device) -> float:
    """Return the charge, in µC, to start the crystal and the radio and to run the stack once."""
    crystal_nc = device.crystal_ua * device.crystal_start_us / 1000
    return (
        crystal_nc + device.rx_ma * device.ramp_us + device.cpu_ma * device.wakeup_cpu_us
    ) / 1000


def cpu_share(device: Device, instructions_per_s: float) -> float:
    """Return the share of the time for which encoding keeps the processor awake."""
    return instructions_per_s * device.cycles_per_instruction / (device.cpu_mhz * 1e6)


def currents_ua(
    device: Device, airing: Airing, duration_s: float, channels: int, instructions_per_s: float
) -> dict[str, float]:
    """Return the mean current of each part, in µA."""

    def radio_ua(time: RadioTime) -> float:
        on_air_uc = 1000 * (device.tx_ma * time.tx_s + device.rx_ma * time.rx_s)
        return (on_air_uc + time.wakeups * wakeup_uc(device)) / duration_s

    accounts = (airing.data, airing.repeats, airing.upkeep)
    awake_s = sum(
        t.tx_s + t.rx_s + t.wakeups * (device.ramp_us + device.wakeup_cpu_us) * 1e-6
        for t in accounts
    )
    busy = cpu_share(device, instructions_per_s)
    wakeups = airing.upkeep.wakeups + airing.data.wakeups
    return {
        "front_end": device.front_end_ua * channels,
        "encoding": 1000 * device.cpu_ma * busy,
        "radio_tx": radio_ua(RadioTime(tx_s=airing.data.tx_s)),
        "radio_rx": radio_ua(RadioTime(rx_s=airing.data.rx_s)),
        "retransmissions": radio_ua(airing.repeats),
        "upkeep": radio_ua(RadioTime(airing.upkeep.tx_s, airing.upkeep.rx_s, wakeups)),
        "sleep": device.sleep_ua * max(0.0, 1 - busy - awake_s / duration_s),
    }


def battery_days(device: Device, current_ua: float) -> float:
    """Return how long the usable charge lasts; self-discharge is left out."""
    return 1000 * device.battery_mah * device.battery_usable / current_ua / 24
