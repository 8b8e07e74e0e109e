"""A bumble peripheral, through real GATT and bleak, to `receive`."""

import asyncio
import time
from functools import partial

import bleak
import numpy as np
import pytest
from bumble import gatt
from bumble.link import LocalLink
from bumble.pairing import PairingConfig, PairingDelegate

import ecgcs
from bumble_link import ADDRESS, NORDIC, OURS, Backend, new_device
from ecgcs.live.receive.relay import Reception, receive
from ecgcs_decoder import Capture
from ecgcs_encoder import Encoder
from support import make_config, quietly, split


async def wear(device, uuids, counts, arrived):
    """Send for 10 s to nobody, then for 15 s; drop the link for 5 s; send the rest."""
    outbox, heard = [], asyncio.Queue()
    encoder = Encoder(make_config(), lambda packet, size: outbox.append(bytes(packet[:size])), 3)
    kinds = gatt.Characteristic.Properties
    packets = gatt.Characteristic(uuids[1], kinds.NOTIFY, "READABLE", b"")
    told = gatt.CharacteristicValue(write=lambda _, data: heard.put_nowait(bytes(data)))
    device.add_service(
        gatt.Service(
            uuids[0], [packets, gatt.Characteristic(uuids[2], kinds.WRITE, "WRITEABLE", told)]
        )
    )
    for second, samples in enumerate(counts.reshape(-1, 360).tolist()):
        if second == 25:
            await next(iter(device.connections.values())).disconnect()
        if second in (10, 30):
            await device.start_advertising(advertising_interval_min=20, advertising_interval_max=20)
            while (command := await heard.get())[:1] != b"T":
                assert encoder.command(command)
            encoder.command(command)
        while not heard.empty():
            encoder.command(heard.get_nowait())
        encoder.push_frames(samples, 360)
        if second == 39:
            encoder.flush()
        while outbox:
            await device.notify_subscribers(packets, outbox.pop(0))
        await asyncio.sleep(0.02)
        if second == 11:
            await asyncio.sleep(0.2)
            early = arrived()
    await asyncio.sleep(0.3)
    return early


@pytest.mark.filterwarnings("ignore:the connection", "ignore:packets arrive cut")
@pytest.mark.parametrize(
    ("mtu", "claimed", "uuids"),
    [(23, 23, OURS), (185, 185, NORDIC), (247, 247, OURS), (23, 247, NORDIC)],
)
def test_a_late_subscriber_gets_the_ecg_at_any_mtu_and_after_a_drop(
    monkeypatch, ecg, tmp_path, mtu, claimed, uuids
):
    original, out = ecg.mv[: 40 * 360], tmp_path / "a.ecs"

    async def main():
        link = LocalLink()
        sensor, central = [await new_device(link, a) for a in (ADDRESS, "F5:F4:F3:F2:F1:F0")]
        client = partial(
            bleak.BleakClient, backend=Backend, central=central, mtu=mtu, claimed=claimed
        )
        monkeypatch.setattr(bleak, "BleakClient", client)
        relay = asyncio.create_task(
            receive(Reception(source=f"ble:{ADDRESS}", output=out), lambda _: None)
        )
        early = await asyncio.wait_for(
            wear(sensor, uuids, np.rint(200 * original).astype(int), out.read_bytes), 60
        )
        assert not relay.done()
        relay.cancel()
        await asyncio.wait([relay])
        return early

    early = asyncio.run(main())
    mv, (run,) = quietly(ecgcs.read, out).mv, Capture(out).runs
    assert np.nanmax(abs(mv - original)) <= 0.1 and len(run.times) >= 2
    assert np.isfinite(mv[(12 if mtu == claimed else 16) * 360 : 23 * 360]).all()
    assert np.isnan(mv[26 * 360 : 28 * 360]).all() and np.isfinite(mv[35 * 360 :]).all()
    if mtu == claimed:  # two seconds after subscribing, there is ECG to show
        assert np.isfinite(quietly(ecgcs.decode, early).mv).sum() > 256


@pytest.mark.filterwarnings("ignore:.*requires encryption")
@pytest.mark.parametrize("accepts", [True, False])
def test_a_sensor_that_requires_encryption_is_paired_or_named(monkeypatch, stream, accepts):
    asked, kinds = [], gatt.Characteristic.Properties

    class Wearer(PairingDelegate):
        async def accept(self):
            asked.append(time.monotonic())
            return accepts

    async def main():
        link, heard = LocalLink(), asyncio.Queue()
        sensor, central = [await new_device(link, a) for a in (ADDRESS, "F5:F4:F3:F2:F1:F0")]
        sensor.pairing_config_factory = lambda _: PairingConfig(mitm=False, delegate=Wearer())
        packets = gatt.Characteristic(OURS[1], kinds.NOTIFY, "READABLE", b"")
        told = gatt.CharacteristicValue(write=lambda _, data: heard.put_nowait(bytes(data)))
        commands = gatt.Characteristic(OURS[2], kinds.WRITE, "WRITE_REQUIRES_ENCRYPTION", told)
        sensor.add_service(gatt.Service(OURS[0], [packets, commands]))
        await sensor.start_advertising(
            auto_restart=True, advertising_interval_min=20, advertising_interval_max=20
        )

        async def send():
            while await heard.get() != b"D":
                pass
            for packet in split(stream):
                await sensor.notify_subscribers(packets, packet)

        client = partial(bleak.BleakClient, backend=Backend, central=central, mtu=247, claimed=247)
        monkeypatch.setattr(bleak, "BleakClient", client)
        sending = asyncio.create_task(send())
        try:
            plan = Reception(source=f"ble:{ADDRESS}", duration=3 if accepts else 60)
            return await receive(plan, lambda _: None)
        finally:
            sending.cancel()

    if accepts:
        assert asyncio.run(main())["packets"] == len(split(stream)) and len(asked) == 1
    else:
        with pytest.raises(ValueError, match="requires encryption, and pairing failed"):
            asyncio.run(main())
        assert len(asked) == 3 and (np.diff(asked) > [0.6, 1.2]).all()
