"""bleak's client over bumble, an emulated Bluetooth stack."""

from contextlib import contextmanager

import bleak
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bumble.att import ATT_Error
from bumble.controller import Controller
from bumble.core import ProtocolError
from bumble.device import Device, Peer
from bumble.hci import Address
from bumble.host import Host
from bumble.transport.common import AsyncPipeSink

from ecgcs.live.receive import bluetooth

ADDRESS = "F0:F1:F2:F3:F4:F5"
OURS = (bluetooth.SERVICE, bluetooth.PACKETS, bluetooth.COMMANDS)
NORDIC = (bluetooth.UART, bluetooth.UART_PACKETS, bluetooth.UART_COMMANDS)


async def new_device(link, address):
    controller = Controller(address, link=link, public_address=address)
    device = Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))
    await device.power_on()
    return device


@contextmanager
def as_bleak_does():
    try:
        yield
    except ATT_Error as error:
        raise bleak.exc.BleakGATTProtocolError(error.error_code) from None
    except ProtocolError as error:
        raise bleak.exc.BleakError(error.error_name) from None


class Backend(BaseBleakClient):
    """bleak's client over a bumble central. `claimed` is the MTU that it reports."""

    def __init__(self, address, *, central, mtu, claimed, **options):
        super().__init__(address, **options)
        self._central, self._mtu, self._claimed, self._peer = central, mtu, claimed, None

    mtu_size = property(lambda self: self._claimed)
    is_connected = property(lambda self: self._peer is not None)
    unpair = stop_notify = None
    read_gatt_char = read_gatt_descriptor = write_gatt_descriptor = None

    async def connect(self, *_, **__):
        connection = await self._central.connect(Address(self.address))
        connection.on("disconnection", lambda _: setattr(self, "_peer", None))
        self._peer, self.services = Peer(connection), BleakGATTServiceCollection()
        if self._mtu > 23:
            await self._peer.request_mtu(self._mtu)
        for found in await self._peer.discover_services():
            service = BleakGATTService(found, found.handle, str(found.uuid).lower())
            self.services.add_service(service)
            for c in await found.discover_characteristics():
                self.services.add_characteristic(
                    BleakGATTCharacteristic(
                        c, c.handle, str(c.uuid).lower(), ["write"], lambda: 20, service
                    )
                )

    async def pair(self):
        with as_bleak_does():
            await self._peer.connection.pair()

    async def disconnect(self):
        if self._peer:
            await self._peer.connection.disconnect()

    async def start_notify(self, characteristic, callback, **_):
        await self._peer.subscribe(characteristic.obj, callback)

    async def write_gatt_char(self, characteristic, data, response):
        if self._peer is None:
            raise bleak.exc.BleakError("not connected")
        with as_bleak_does():
            await self._peer.write_value(characteristic.obj, bytes(data), response)
