"""A Bluetooth LE sensor, by our own service or Nordic's UART service."""

import asyncio
import re
import time
import warnings
from contextlib import suppress
from typing import Any

from .commands import DESCRIBE, set_payload
from .conversation import Conversation, Sink
from .scanner import Scanner

SERVICE, PACKETS, COMMANDS = (f"ec9c000{n}-5e1f-4c0b-9a57-3c8d2e6b7f10" for n in (1, 2, 3))
UART, UART_PACKETS, UART_COMMANDS = (f"6e40000{n}-b5a3-f393-e0a9-e50e24dcca9e" for n in (1, 3, 2))
# A MAC address, or the UUID that macOS gives in its place.
_ADDRESS = re.compile(
    r"([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.I
)
# How BlueZ, Windows and macOS word a refusal for want of pairing.
_NEEDS_PAIRING = re.compile(
    r"insufficient.(authenti|authori|encrypt)|not.?(paired|authorized)|error:? 0x0[58cf]", re.I
)
_FIRST_CONTACT_SECONDS = 20
_PAIRING_TRIES = 3  # before giving up on a sensor that never sent anything
_LEAST_PAUSE_SECONDS, _MOST_PAUSE_SECONDS = 0.3, 20  # before connecting again
_ATT_HEADER_BYTES = 3  # the part of the MTU that a notification cannot use


class _PairingFailed(Exception):
    """The sensor wants an encrypted link, and pairing did not give one."""


def _bleak() -> Any:
    try:
        import bleak
    except ImportError:
        raise ValueError(
            "Bluetooth needs bleak; run pip install '.[ble]' in the ecgcs checkout"
        ) from None
    return bleak


def _unusable(error: Exception) -> ValueError:
    return ValueError(
        f"Bluetooth cannot be used ({error}); check that there is an adapter, and that it is on"
    )


async def devices_in_reach() -> list[tuple[str, str]]:
    """Return each Bluetooth device's `ble:ADDRESS` and its name."""
    bleak = _bleak()
    try:
        found = await bleak.BleakScanner.discover(timeout=4)
    except (bleak.exc.BleakError, OSError) as error:
        raise _unusable(error) from None
    return sorted((f"ble:{device.address}", device.name or "") for device in found)


def _characteristics(client: Any) -> tuple[Any, Any]:
    for pair in ((PACKETS, COMMANDS), (UART_PACKETS, UART_COMMANDS)):
        packets, commands = map(client.services.get_characteristic, pair)
        if packets is not None:
            return packets, commands
    raise ValueError(
        "the device has neither the ecgcs service nor Nordic's UART; check its firmware"
    )


async def _serve_connection(client: Any, scanner: Scanner, sink: Sink) -> None:
    """Pass on the sensor's notifications and send it commands, until the connection drops."""
    packets, commands = _characteristics(client)
    conversation = Conversation(sink, loses_bytes=False)
    arrived = asyncio.Queue[bytes]()

    async def tell(*messages: bytes) -> None:
        if commands is None:  # a sensor need not accept commands
            return
        for command in messages:
            await client.write_gatt_char(commands, command, response="write" in commands.properties)

    with warnings.catch_warnings(action="ignore"):  # BlueZ knows the MTU only by characteristic
        payload = max(client.mtu_size - _ATT_HEADER_BYTES, packets.max_write_without_response_size)
    await tell(set_payload(payload))
    await client.start_notify(packets, lambda _, data: arrived.put_nowait(bytes(data)))
    try:
        while client.is_connected:
            await tell(*conversation.due())
            with suppress(TimeoutError):
                conversation.hear(*scanner.notified(await asyncio.wait_for(arrived.get(), 0.2)))
            if scanner.cut_to and scanner.cut_to < payload:
                # Packets arrive cut short, so the real MTU is smaller than the reported one.
                payload = scanner.cut_to
                scanner.cut_to = None
                await tell(set_payload(payload), DESCRIBE)
    finally:
        while not arrived.empty():
            conversation.hear(*scanner.notified(arrived.get_nowait()))
        conversation.hear(scanner.feed(b"", is_last=True), in_pieces=True)


async def _serve_with_pairing(client: Any, scanner: Scanner, sink: Sink) -> None:
    """Serve a connection, and pair first if the sensor turns out to want that."""
    errors = (_bleak().exc.BleakError, OSError)
    for is_paired in (False, True):
        try:
            await _serve_connection(client, scanner, sink)
            return
        except errors as error:
            if not _NEEDS_PAIRING.search(str(error)):
                raise
            if is_paired:
                raise _PairingFailed(error) from None
        try:
            with suppress(NotImplementedError):  # macOS pairs by itself
                await client.pair()
        except errors as error:
            raise _PairingFailed(str(error) or "no answer") from None


async def from_bluetooth(name: str, scanner: Scanner, sink: Sink) -> None:
    """Receive for ever from the device with this address or name, and reconnect to it."""
    bleak = _bleak()
    give_up = time.monotonic() + _FIRST_CONTACT_SECONDS
    device = name if _ADDRESS.fullmatch(name) else None
    was_connected, failed_pairings, pause = False, 0, _LEAST_PAUSE_SECONDS
    while True:
        before, trouble = scanner.notifications, f"the connection to {name} dropped; reconnecting"
        try:
            device = device or await bleak.BleakScanner.find_device_by_name(name)
            if device is not None:
                async with bleak.BleakClient(device) as client:
                    # By its address from now on: another patient's sensor may bear the same name.
                    device = client.address
                    was_connected = True
                    pause = min(2 * pause, _MOST_PAUSE_SECONDS)  # unless it sends something
                    await _serve_with_pairing(client, scanner, sink)
        except _PairingFailed as error:
            trouble = (
                f"{name} requires encryption, and pairing failed ({error}); remove any old pairing "
                "on both sides, and pair it in the system's Bluetooth settings"
            )
            failed_pairings += 1
            if failed_pairings >= _PAIRING_TRIES and not scanner.notifications:
                raise ValueError(trouble) from None
        except (bleak.exc.BleakError, OSError, EOFError) as error:
            is_absent = isinstance(error, bleak.exc.BleakDeviceNotFoundError | TimeoutError)
            is_final = device is None or isinstance(error, OSError) or time.monotonic() > give_up
            if not was_connected and not is_absent and is_final:
                raise _unusable(error) from None
        if not was_connected and time.monotonic() > give_up:
            raise ValueError(f"{name} is not in reach; see 'ecgcs receive --list'")
        if was_connected:
            warnings.warn(trouble, stacklevel=1)
        if scanner.notifications > before:
            pause = _LEAST_PAUSE_SECONDS
        await asyncio.sleep(pause)
