"""Mean current and battery life, from the time spent in each state."""

from .device import Device
from .links import LinkResult
from .links.traffic import NetworkUse, RadioTime

PARTS = (
    "front_end",
    "reading",
    "encoding",
    "radio_tx",
    "radio_rx",
    "retransmissions",
    "upkeep",
    "connecting",
    "tail",
    "flash",
    "sleep",
)
RADIO_PARTS = ("radio_tx", "radio_rx", "retransmissions", "upkeep", "connecting", "tail")


def wakeup_uc(device: Device) -> float:
    """Return the charge, in µC, to start the crystal and the radio and to run the stack once."""
    crystal_nc = device.crystal_ua * device.crystal_start_us / 1000
    ramp_nc = device.rx_ma * device.ramp_us
    stack_nc = device.cpu_ma * device.wakeup_cpu_us
    return (crystal_nc + ramp_nc + stack_nc) / 1000


def cpu_share(device: Device, instructions_per_s: float) -> float:
    """Return the share of the time for which encoding keeps the processor awake."""
    return instructions_per_s * device.cycles_per_instruction / (device.cpu_mhz * 1e6)


def front_end_ua(device: Device, channels: int) -> float:
    """Return what the front end draws from the battery.

    Behind a linear regulator the battery supplies the same current as the front end draws. Behind
    a switching one it supplies the same power, divided by the regulator's efficiency.
    """
    own = device.front_end_ua * channels + device.front_end_shared_ua
    if device.front_end_v is None or device.front_end_v >= device.battery_v:
        return own
    if device.regulator == "switching":
        own *= device.front_end_v / device.battery_v / device.switching_efficiency
    return own + device.regulator_ua


def reading_share(device: Device, fs: float, channels: int) -> float:
    """Return the share of the time for which fetching samples keeps the processor awake."""
    wake_us = device.fifo_wake_us + device.cpu_wake_us
    return 1e-6 * fs * (wake_us / device.fifo_frames + device.fifo_sample_us * channels)


def _connecting_ua(device: Device, use: NetworkUse, duration_s: float) -> float:
    """Return the current of attaching, of TLS and of waiting for the network.

    A Wi-Fi chip stays associated between syncs, where that is cheaper than to attach each time.
    """
    attaching = 1000 * use.attaches * (device.attach_mc + device.address_mc) / duration_s
    if device.associated_ua is not None:
        attaching = min(attaching, max(0.0, device.associated_ua - device.sleep_ua))
    other_mc = use.handshakes * device.tls_mc + use.waiting_s * device.rx_ma
    return attaching + 1000 * other_mc / duration_s


def currents_ua(
    device: Device,
    link_result: LinkResult,
    duration_s: float,
    channels: int,
    instructions_per_s: float,
    fs: float = 0.0,
    log_instructions_per_s: float = 0.0,
) -> dict[str, float]:
    """Return the mean current of each part, in µA."""

    def radio_ua(time: RadioTime) -> float:
        on_air_uc = 1000 * (device.tx_ma * time.tx_s + device.rx_ma * time.rx_s)
        return (on_air_uc + time.wakeups * wakeup_uc(device)) / duration_s

    upkeep = link_result.upkeep
    radio_times = (link_result.data, link_result.repeats, upkeep)
    awake_s = sum(
        t.tx_s + t.rx_s + t.wakeups * (device.ramp_us + device.wakeup_cpu_us) * 1e-6
        for t in radio_times
    )
    busy = cpu_share(device, instructions_per_s)
    logging = cpu_share(device, log_instructions_per_s)
    writing_ua = link_result.flash_written / 1000 * device.flash_uc_per_kb / duration_s
    reading = reading_share(device, fs, channels)
    wakeups = upkeep.wakeups + link_result.data.wakeups
    return {
        "front_end": front_end_ua(device, channels),
        "reading": 1000 * device.cpu_ma * reading,
        "encoding": 1000 * device.cpu_ma * busy,
        "radio_tx": radio_ua(RadioTime(tx_s=link_result.data.tx_s)),
        "radio_rx": radio_ua(RadioTime(rx_s=link_result.data.rx_s)),
        "retransmissions": radio_ua(link_result.repeats),
        "upkeep": radio_ua(RadioTime(upkeep.tx_s, upkeep.rx_s, wakeups)),
        "connecting": _connecting_ua(device, link_result.network, duration_s),
        "tail": 1000 * device.tail_ma * link_result.network.tail_s / duration_s,
        "flash": writing_ua + 1000 * device.cpu_ma * logging,
        "sleep": device.sleep_ua * max(0.0, 1 - busy - logging - reading - awake_s / duration_s),
    }


def battery_days(device: Device, current_ua: float) -> float:
    """Return how long the usable charge lasts; self-discharge is left out."""
    return 1000 * device.battery_mah * device.battery_usable / current_ua / 24
