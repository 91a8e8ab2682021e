"""Who may connect, and what a charger that misbehaves can do to the others."""

import asyncio
import base64
import json
import logging
import random
import ssl
from asyncio import sleep
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus

from fleetbid_aggregator.live.ocpp.central import CentralSystem
from fleetbid_aggregator.live.ocpp.simulator import messages
from fleetbid_aggregator.live.ocpp.simulator.model import Car, Quirks, Stay
from fleetbid_common.errors import InputError
from tests.chargers.depot import FULL_KW, chargers, depot_of
from tests.chargers.schemas import faults_of


def dial(depot, path, version="1.6", login=None, **keys):
    headers = {"Authorization": f"Basic {base64.b64encode(login).decode()}"} if login else None
    url = f"{depot.url}/{path}"
    return connect(
        url, subprotocols=[f"ocpp{version}"], additional_headers=headers, proxy=None, ping_interval=None, **keys
    )


async def reply_to(socket, frame):
    """The central system's own calls get an empty result."""
    await socket.send(frame if isinstance(frame, str | bytes) else json.dumps(frame))
    while True:
        reply = json.loads(await socket.recv())
        if reply[0] != 2:
            return reply
        await socket.send(json.dumps([3, reply[1], {}]))


@pytest.mark.parametrize(
    ("path", "login", "offered", "code", "cause"),
    [
        ("cp1", b"cp1:c0ffee", "1.6", 404, "not among the scenario's chargers. Did you mean 'CP1'?"),
        ("CP1", None, "1.6", 401, "it sent no password"),
        ("CP1", b"CP1:guessed", "2.0.1", 401, "its password is wrong"),
        ("CP1", b"CP2:c0ffee", "1.6", 401, "is not its id"),
        ("CP1", b"CP1:c0ffee", "1.5", 400, "it speaks 'ocpp1.5'"),
    ],
)
async def test_a_stranger_is_refused_before_the_upgrade(tmp_path, caplog, path, login, offered, code, cause):
    async with depot_of(tmp_path, chargers(1, password="c0ffee")) as depot:
        with pytest.raises(InvalidStatus) as refusal:
            await dial(depot, path, offered, login)
        assert refusal.value.response.status_code == code
        assert cause in caplog.text
        assert "c0ffee" not in caplog.text
        assert "guessed" not in caplog.text
        assert [each["id"] for each in depot.central.status()["unknown_chargers"]] == ["cp1"] * (code == 404)


@pytest.mark.parametrize(("path", "login"), [("ocpp/v16/CP1?x=1", b"CP1:c0ffee"), ("CP%31/", b"CP1:\xc0\xff\xee")])
async def test_a_path_may_have_a_prefix_and_a_key_may_come_as_its_bytes(tmp_path, path, login):
    async with depot_of(tmp_path, chargers(1, password="c0ffee")) as depot, dial(depot, path, login=login) as socket:
        assert (await reply_to(socket, [2, "1", "BootNotification", {}]))[2]["status"] == "Accepted"


async def test_unknown_ids_fill_neither_the_memory_nor_the_log(tmp_path, caplog):
    async with depot_of(tmp_path, chargers(1)) as depot:
        for number in range(100):
            with pytest.raises(InvalidStatus):
                await dial(depot, f"%1b{number}{'x' * 500}")
        assert len(depot.central.status()["unknown_chargers"]) == 50
        assert len(caplog.records) == 60
        assert "\x1b" not in "".join(caplog.messages)


async def test_a_second_connection_takes_the_place_of_the_first(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot, dial(depot, "CP1", version) as first:
        [charger] = await depot.add_all(version)
        await asyncio.wait_for(first.wait_closed(), 1)
        charger.plug_in(Car())
        await sleep(5)
        assert depot.power_kw() == pytest.approx(FULL_KW)


async def test_wss_works_with_the_user_s_certificate(tmp_path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=depot")
    now = datetime.now(UTC)
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    pem = serialization.Encoding.PEM
    (tmp_path / "cert").write_bytes(draft.sign(key, hashes.SHA256()).public_bytes(pem))
    (tmp_path / "key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    async with depot_of(tmp_path, chargers(1), cert=tmp_path / "cert", key=tmp_path / "key") as depot:
        with pytest.raises((InvalidHandshake, OSError)):
            await dial(depot, "CP1")
        depot.url = depot.url.replace("ws:", "wss:")
        charger = depot.add("CP1")
        charger.tls = ssl.create_default_context(cafile=tmp_path / "cert")
        charger.tls.check_hostname = False
        charger.plug_in(Car())
        await sleep(5)
        assert depot.power_kw() == pytest.approx(FULL_KW)


async def test_a_port_that_is_taken_is_named(tmp_path):
    async with depot_of(tmp_path, chargers(1)) as depot:
        with pytest.raises(InputError, match=f"cannot listen for chargers on {depot.ocpp.address}: Address already"):
            await CentralSystem(depot.ocpp, depot.fleet).serving().__aenter__()


MALFORMED = [
    *("", "hello", b"\xff\xfe", "{}", "[]", "[2]", "[" * 100_000, '[2, null, "Heartbeat", {}]', '[7, "a", "b", {}]'),
    *('[2, "a"]', '[2, "a", 5, {}]', '[2, "a", "Heartbeat", "text"]', '[2, "a", "Unheard", {}]'),
    *('[2, "a", "StatusNotification", {}]', f'[2, "{"x" * 500}", "Heartbeat", {{}}]', f'[2, {"9" * 5000}, "a", {{}}]'),
]


async def test_a_malformed_frame_gets_an_error_and_the_connection_lives(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot, dial(depot, "CP1", version) as socket:
        for frame in MALFORMED:
            reply = await reply_to(socket, frame)
            assert reply[0] == 4, frame
            assert not faults_of(version, "", reply)
        await socket.send('[3, "never asked", {}]')
        assert (await reply_to(socket, [2, 17, "Heartbeat", None]))[:2] == [3, "17"]


def spoiled(value, draw):
    if draw.random() < 0.08:
        return draw.choice([None, "", -1, 0, 1e308, 10**30, "1e999", True, [], {}, [[]], "\ud800", "0001-01-01", 3.5])
    if isinstance(value, dict):
        return {name: spoiled(item, draw) for name, item in value.items() if draw.random() > 0.03}
    return [spoiled(item, draw) for item in value] if isinstance(value, list) else value


async def test_no_payload_breaks_the_central_system_or_makes_it_break_a_schema(tmp_path, version):
    draw = random.Random(version)
    async with depot_of(tmp_path, chargers(2)) as depot:
        wild, good = await depot.add_all(version)
        good.plug_in(Car())
        stay = Stay(1, Car(), 0, 0, "1")
        for step in range(600):
            clock_s = depot.clock.now_s() + draw.choice([0, 0, 0, 0, -1e9, 5e9, -500])
            sample = messages.Sample(clock_s, 100.0 * step, [draw.choice([0, 9])] * 3, 230)
            kind = draw.choice(["Started", "Updated", "Updated", "Ended"])
            stay.key = str(step) if kind == "Started" else stay.key
            action, payload, _ = draw.choice(
                [messages.transaction(version, kind, stay, "Charging", sample, Quirks())] * 8
                + [messages.status(version, 1, draw.choice(["Available", "Charging"]), clock_s), messages.boot(version)]
            )
            payload = spoiled(payload | {"transactionId": stay.key}, draw)
            result = await wild.call(action, payload if isinstance(payload, dict) else {})
            stay.key = str((result or {}).get("transactionId", stay.key))
            await sleep(draw.choice([0.1, 20]))
        assert good.is_connected
        assert depot.session("CP2").delivered_kwh > 0
        json.dumps(depot.central.status(), allow_nan=False)


async def test_an_oversized_frame_ends_only_its_own_connection(tmp_path, caplog):
    async with depot_of(tmp_path, chargers(2)) as depot, dial(depot, "CP2") as socket:
        other = depot.add("CP1")
        with pytest.raises(ConnectionClosed):
            await reply_to(socket, [2, "1", "DataTransfer", {"data": "x" * 2**20}])
        await sleep(15)
        assert "too large" in caplog.text
        assert other.is_connected


@pytest.mark.parametrize("action", ["Heartbeat", "MeterValues"])
async def test_a_flood_gets_errors_and_is_cut_off_while_another_charger_is_served(tmp_path, action):
    async with depot_of(tmp_path, chargers(2)) as depot:
        other = depot.add("CP1")
        socket = await dial(depot, "CP2", max_queue=None)
        for number in range(2000):
            await socket.send(json.dumps([2, str(number), action, {}]))
        other.plug_in(Car())
        await sleep(5)
        replies = []
        with pytest.raises(ConnectionClosed):  # noqa: PT012
            async with asyncio.timeout(60):
                while True:
                    replies.append(json.loads(await socket.recv()))
        assert socket.close_code == 1008
        assert sum(reply[0] == 4 and "Slow down" in reply[3] for reply in replies) == 100
        assert other.hardware.power_kw() == pytest.approx(FULL_KW)


async def test_a_long_queue_is_slowed_and_loses_nothing(tmp_path):
    async with depot_of(tmp_path, chargers(1)) as depot, dial(depot, "CP1") as socket:
        began_s = depot.clock.now_s()
        assert {(await reply_to(socket, [2, str(number), "MeterValues", {}]))[0] for number in range(800)} == {3}
        assert depot.clock.now_s() > began_s + 4


async def test_a_key_logs_one_charger_s_frames_without_passwords(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "fleetbid_aggregator")
    listed = [*chargers(1, password="hunter2", log_frames=True), chargers(2)[1]]
    async with depot_of(tmp_path, listed) as depot:
        logged, _ = await depot.add_all()
        settings = [
            {"key": "AuthorizationKey", "value": "s3cret"},
            {"variable": {"name": "BasicAuthPassword"}, "attributeValue": "s3cret"},
            {"wifiPassword": "s3cret", "note": "mine is hunter2"},
        ]
        await logged.call("DataTransfer", {"vendorId": "x", "data": settings})
        await logged._socket.send("not JSON, but s3cret")
        await sleep(1)
    assert 'Charger CP1 sent [2, "1", "BootNotification"' in caplog.text
    assert "SetChargingProfile" in caplog.text
    assert "AuthorizationKey" in caplog.text
    assert not [word for word in ("s3cret", "hunter2", "Charger CP2 sent") if word in caplog.text]
