"""What users of other central systems report of real chargers, each in both versions where it applies."""

from asyncio import sleep
from dataclasses import replace

import pytest

from fleetbid_aggregator.live.ocpp.setup import TagSetup
from fleetbid_aggregator.live.ocpp.simulator.model import Car
from fleetbid_aggregator.live.site import Order
from tests.chargers.depot import FULL_KW, SLOT_S, chargers, depot_of
from tests.chargers.scripted import Script, stamp


def power(value, unit="W"):
    return {"value": value, "measurand": "Power.Active.Import", "unit": unit}


async def charging(depot, version, car=None, **quirks):
    """The depot's first charger, a little after a car has come."""
    charger, *_ = await depot.add_all(version, **quirks)
    charger.plug_in(car or Car())
    await sleep(5)
    return charger


async def scripted(depot, version):
    [charger] = await depot.add_all(version)
    return Script(charger)


@pytest.mark.parametrize("tells_unit", [True, False])
@pytest.mark.parametrize("unit", ["A", "W"])
async def test_it_takes_only_amps_or_only_watts(tmp_path, version, unit, tells_unit):
    async with depot_of(tmp_path, chargers(1), 6.9) as depot:
        await charging(depot, version, unit=unit, tells_unit=tells_unit)
        assert depot.power_kw() == pytest.approx(6.9)
        assert depot.profiles("CP1")[0].unit == (unit if tells_unit else "A")
        assert depot.profiles("CP1")[-1].periods == ((0, 10 if unit == "A" else 6900, 3),)


async def test_it_faults_on_a_limit_under_its_minimum(tmp_path, version):
    async with depot_of(tmp_path, chargers(3, min_amps=8), FULL_KW) as depot:
        for charger in await depot.add_all(version):
            charger.plug_in(Car())
        await sleep(SLOT_S)
        assert sorted(each.hardware.power_kw() for each in depot.chargers.values()) == pytest.approx([0, 5.52, 5.52])
        limits = {limit for name in depot.chargers for each in depot.profiles(name) for _, limit, _ in each.periods}
        assert min(limits - {0}) == 8


@pytest.mark.parametrize("unit", ["A", "W"])
async def test_it_charges_on_one_phase_of_three(tmp_path, version, unit):
    async with depot_of(tmp_path, chargers(1), 4.14) as depot:
        await charging(depot, version, Car(phases=1), unit=unit)
        assert depot.power_kw() == pytest.approx(1.38)
        await sleep(150)
        assert depot.power_kw() == pytest.approx(3.68)


async def test_a_car_that_takes_up_more_phases_is_lowered_again(tmp_path, version):
    async with depot_of(tmp_path, chargers(1), 4.14) as depot:
        car = Car(phases=1)
        charger = await charging(depot, version, car)
        await sleep(150)
        charger.hardware.count()
        car.phases = 3
        await sleep(65)
        assert depot.power_kw() == pytest.approx(4.14)


async def test_it_refuses_a_tx_profile(tmp_path, version):
    async with depot_of(tmp_path, chargers(2), FULL_KW) as depot:
        charger = await charging(depot, version, refuses=("TxProfile",))
        assert depot.power_kw() == pytest.approx(FULL_KW)
        _, tried, *_, taken = depot.profiles("CP1")
        assert (tried.purpose, tried.transaction) == ("TxProfile", charger.hardware.outlets[0].stay.key)
        assert taken.purpose == "TxDefaultProfile"
        charger.unplug()
        await sleep(1)
        assert [each.id for each in charger.hardware.stack.profiles] == [101]


@pytest.mark.parametrize("from_the_start", [True, False])
async def test_a_plan_that_stays_for_the_next_car_counts_on_every_phase(tmp_path, version, from_the_start):
    async with depot_of(tmp_path, chargers(2), 12) as depot:
        first, second = await depot.add_all(version)
        first.quirks.refuses = ("TxProfile",) if from_the_start else ()
        first.plug_in(Car(phases=1))
        await sleep(200)
        first.quirks.refuses = ("TxProfile",)
        excesses = []
        depot.on_profile = lambda: excesses.append(depot.worst_excess())
        second.plug_in(Car())
        await sleep(60)
        assert first.hardware.power_kw() > 0
        assert second.hardware.power_kw() > 0
        await sleep(4 * SLOT_S)
        assert max(excesses) < 1e-6
        assert len(depot.profiles("CP2")) < 15


async def test_it_keeps_old_profiles(tmp_path, version):
    async with depot_of(tmp_path, chargers(1), 6.9) as depot:
        await charging(depot, version, has_old_profile=True)
        await sleep(4 * SLOT_S)
        assert next(action for action, _ in depot.calls["CP1"] if "Profile" in action) == "ClearChargingProfile"
        assert {profile.id for profile in depot.profiles("CP1")} == {101, 201}
        await depot.kill()
        await sleep(3 * SLOT_S)
        assert depot.power_kw() == pytest.approx(6.9)


async def test_its_old_profiles_are_cleared_though_it_boots_late(tmp_path, version):
    async with depot_of(tmp_path, chargers(1), 6.9) as depot:
        depot.add("CP1", version, has_old_profile=True, boots_after_s=3)
        await sleep(10)
        assert depot.worst_excess() < 1e-6
        assert not depot.problems()


async def test_a_clearing_that_is_made_again_does_not_take_its_default_away(tmp_path, version):
    async with depot_of(tmp_path, chargers(1), 6.9) as depot:
        charger = depot.add("CP1", version, has_old_profile=True, reply_s=35)
        await sleep(20)
        charger.quirks.reply_s = 0
        await sleep(100)
        charger.drop()
        await sleep(30)
        assert depot.worst_excess() < 1e-6


@pytest.mark.parametrize(("top_level", "has_one_stack"), [(3, True), (1, False)])
@pytest.mark.parametrize("refuses", [(), ("TxProfile",)])
async def test_its_connectors_share_one_stack_or_have_few_levels(tmp_path, top_level, has_one_stack, refuses):
    async with depot_of(tmp_path, chargers(1, connectors=2), FULL_KW) as depot:
        charger = await charging(depot, "1.6", top_level=top_level, has_one_stack=has_one_stack, refuses=refuses)
        charger.plug_in(Car(), 2)
        await sleep(10)
        assert depot.power_kw() == pytest.approx(FULL_KW)
        assert depot.worst_excess() < 1e-6


async def test_it_keeps_its_own_meter_interval(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        await charging(depot, version, fixed_meter_s=900)
        assert depot.power_kw() == pytest.approx(FULL_KW)
        assert ["meter interval" in problem.message for problem in depot.problems()] == [True]


@pytest.mark.parametrize("ahead_s", [-86_400 * 365, -3600, -40, 40, 7200])
async def test_its_clock_is_wrong(tmp_path, version, ahead_s):
    async with depot_of(tmp_path, chargers(2), FULL_KW) as depot:
        charger = await charging(depot, version, clock_ahead_s=ahead_s)
        assert depot.session("CP1").arrival_s == pytest.approx(depot.clock.now_s() - 5, abs=2)
        assert depot.profiles("CP1")[-1].start_s == pytest.approx(charger.hardware.clock_s() - 65, abs=3)
        for _ in range(6):
            assert depot.power_kw() == pytest.approx(FULL_KW)
            assert depot.worst_excess() < 1e-6
            await sleep(600)


@pytest.mark.parametrize("step_s", [-3600, 3600])
async def test_its_clock_is_set_while_a_car_charges(tmp_path, version, step_s):
    async with depot_of(tmp_path, chargers(2), FULL_KW) as depot:
        car = Car()
        charger = await charging(depot, version, car)
        await sleep(300)
        charger.hardware.count()
        charger.quirks.clock_ahead_s = step_s
        await sleep(200)
        assert depot.power_kw() == pytest.approx(FULL_KW)
        assert depot.worst_excess() < 1e-6
        charger.unplug()
        await sleep(1)
        assert depot.booked_wh("CP1") == pytest.approx([1000 * car.taken_kwh], abs=1)


async def test_it_mishandles_absolute_schedules(tmp_path, version):
    async with depot_of(tmp_path, chargers(2, schedules="relative"), FULL_KW) as depot:
        await charging(depot, version, refuses=("Absolute",), clock_ahead_s=-5000)
        await sleep(5 * SLOT_S)
        assert depot.power_kw() == pytest.approx(FULL_KW)
        assert {profile.start_s for profile in depot.profiles("CP1")} == {None}
        assert depot.worst_excess() < 1e-6


async def test_it_accepts_a_profile_and_ignores_it(tmp_path, version):
    async with depot_of(tmp_path, chargers(2), 16.56) as depot:
        rogue, good = await depot.add_all(version)
        rogue.quirks.ignores_limits = True
        rogue.plug_in(Car())
        good.plug_in(Car())
        await sleep(5)
        assert depot.power_kw() > 18
        await sleep(60)
        assert (rogue.hardware.power_kw(), good.hardware.power_kw()) == pytest.approx((FULL_KW, 5.52))
        assert [each["disobeys"] for each in depot.central.status()["chargers"]] == [True, False]
        await sleep(120)
        rogue.unplug()
        await sleep(30)
        assert [problem.kind for problem in depot.problems()] == ["charger_disobeys"]
        assert depot.worst_excess() < 1e-6  # Also for its next car, and without fleetbid.

        rogue.quirks.ignores_limits = False
        rogue.plug_in(Car())
        await sleep(5)
        depot.need("CP1", energy_kwh=0.0)
        await sleep(200)
        assert not depot.problems()
        assert good.hardware.power_kw() == pytest.approx(FULL_KW)


@pytest.mark.parametrize("quirk", ["labels_kwh_as_wh", "gives_only_phases"])
async def test_its_samples_are_mislabelled_or_only_by_phase(tmp_path, version, quirk):
    async with depot_of(tmp_path, chargers(1)) as depot:
        car = Car()
        charger = await charging(depot, version, car, **{quirk: True})
        await sleep(600)
        assert depot.session("CP1").delivered_kwh == pytest.approx(car.taken_kwh, abs=0.2)
        assert depot.session("CP1").seen_kw == pytest.approx(FULL_KW)
        charger.unplug()
        await sleep(1)
        assert depot.booked_wh("CP1") == pytest.approx([1000 * car.taken_kwh], abs=1)


async def test_all_its_values_are_kwh_labelled_as_wh(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        script = await scripted(depot, version)
        key = await script.start(500)
        for minutes in (1, 2, 3):
            await sleep(60)
            await script.meter(key, {"value": 500 + 0.1 * minutes, "unit": "Wh"}, power(6000))
        await script.stop(key, 500.3)
        key = await script.start(500.3, key="T2")
        await sleep(30)
        await script.stop(key, 500.35)  # Too short to tell by itself.
        assert depot.booked_wh("CP1") == pytest.approx([300, 50])


@pytest.mark.parametrize(
    ("samples", "stop_wh", "booked_wh"),
    [
        pytest.param([9100, 9200, 50, 150], 200, 400, id="reset"),
        pytest.param([9100, 0, 9300], 9400, 400, id="a reading of zero"),
        pytest.param([9100, 77_009_100, 77_009_200], 77_009_300, 300, id="another counter"),
        pytest.param([{"value": 9100, "unit": "kWh"}, {"value": 9200, "unit": "kWh"}], 9300, 300, id="Wh as kWh"),
        pytest.param([{"value": "9.1", "unit": "kwh"}, {"value": "nan"}, {"value": None}], 9300, 300, id="sloppy"),
    ],
)
async def test_its_register_misbehaves(tmp_path, version, samples, stop_wh, booked_wh):
    async with depot_of(tmp_path, chargers(1)) as depot:
        script = await scripted(depot, version)
        key = await script.start(9000)
        for sample in samples:
            await sleep(60)
            assert await script.meter(key, sample) == {}
        await sleep(60)
        await script.stop(key, stop_wh)
        assert depot.booked_wh("CP1") == pytest.approx([booked_wh])


async def test_the_total_is_used_where_there_are_phases_too(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        script = await scripted(depot, version)
        key = await script.start(9000)
        await sleep(60)
        await script.meter(key, {"value": 3010, "phase": "L1"}, 9100, {"value": 3010, "phase": "L2"})
        assert depot.session("CP1").delivered_kwh == pytest.approx(0.1)


async def test_it_repeats_a_start_even_across_our_restart(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        script = await scripted(depot, version)
        began_s = depot.clock.now_s()
        key = await script.start(9000)
        await script.meter(key, 9010)
        await depot.kill()
        await depot.start()
        await sleep(15)
        assert await script.start(9000, ago_s=depot.clock.now_s() - began_s) == key
        assert len(depot.fleet.sessions) + len(depot.fleet.ended) == 1


@pytest.mark.parametrize("key", [0, -1, 424242])
async def test_it_stops_an_unknown_transaction(tmp_path, version, key):
    async with depot_of(tmp_path, chargers(1)) as depot:
        charger = await charging(depot, version)
        assert await Script(charger).stop(key, 5000) == {}
        await Script(charger).meter(key, 4000, ago_s=600)
        await sleep(70)
        assert len(depot.fleet.sessions) == 1
        assert depot.power_kw() == pytest.approx(FULL_KW)


@pytest.mark.parametrize("reverses_queue", [False, True])
async def test_it_replays_its_queue_late_and_out_of_order(tmp_path, version, reverses_queue):
    async with depot_of(tmp_path, chargers(1)) as depot:
        cars = [Car(), Car(), Car()]
        charger = await charging(depot, version, cars[0], reverses_queue=reverses_queue)
        charger.drop(3 * 3600)
        for car in cars[1:]:
            await sleep(3600)
            charger.unplug()
            await sleep(60)
            charger.plug_in(car)
        await sleep(3600)
        assert depot.booked_wh("CP1") == pytest.approx([1000 * car.taken_kwh for car in cars[:2]], abs=1)
        assert depot.session("CP1").delivered_kwh == pytest.approx(cars[2].taken_kwh, abs=0.2)
        assert depot.session("CP1").limit_kw == pytest.approx(FULL_KW)
        assert depot.central.status()["chargers"][0]["clock_ahead_s"] == 0


async def test_a_transaction_that_is_long_over_is_booked_and_gets_no_profile(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        script = await scripted(depot, version)
        key = await script.start(1000, ago_s=7200)
        assert not depot.fleet.sessions
        await script.stop(key, 9000, ago_s=3600)
        await script.meter(key, 5000, ago_s=5400)
        await sleep(30)
        [session] = depot.fleet.ended.values()
        assert (session.delivered_kwh, session.left_s - session.arrival_s) == pytest.approx((8, 3600), abs=0.5)
        assert not depot.fleet.sessions
        assert not depot.profiles("CP1", "TxProfile")


async def test_it_reconnects_with_no_boot_after_our_restart(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        car = Car()
        charger = await charging(depot, version, car)
        name = depot.session("CP1").id
        await depot.kill()
        await sleep(300)
        await depot.start()
        await sleep(15)
        depot.fleet.order_limits(depot.fleet.sites["yard"], [Order(6.9, None, None)])
        await sleep(1)
        assert depot.power_kw() == pytest.approx(6.9)
        charger.unplug()
        await sleep(1)
        assert 1000 * depot.fleet.ended[name].delivered_kwh == pytest.approx(1000 * car.taken_kwh, abs=1)


async def test_it_loses_a_stop(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        charger = await charging(depot, version, loses_stop=True)
        await sleep(100)
        await Script(charger).status("Available", ago_s=600)
        assert len(depot.fleet.sessions) == 1
        charger.unplug()
        await sleep(1)
        assert not depot.fleet.sessions
        assert depot.booked_wh("CP1")[0] > 100


async def test_its_car_sleeps_if_it_is_paused_at_once(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        [charger] = await depot.add_all(version)
        plan_provisionally = depot.fleet.plan_provisionally

        def plan_to_wait(session, *args, **keys):
            plan_provisionally(session, *args, **keys)
            session.turn_kw = 0.0

        depot.fleet.plan_provisionally = plan_to_wait
        charger.plug_in(Car(sleeps_after_s=10))
        await sleep(400)
        assert depot.profiles("CP1", "TxProfile")[0].periods[0][1] >= 6
        assert depot.power_kw() == 0
        depot.need("CP1", charge_now=True)
        await sleep(1)
        assert depot.power_kw() == pytest.approx(FULL_KW)


async def test_suspended_ev_is_not_taken_for_full(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        car = Car(room_kwh=0.5)
        charger = await charging(depot, version, car)
        await sleep(1800)
        assert depot.central.status()["chargers"][0]["state"] == "SuspendedEV"
        charger.hardware.count()
        car.room_kwh = 30
        await sleep(130)
        assert depot.power_kw() == pytest.approx(FULL_KW)


async def test_it_gives_no_soc(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        car = Car()
        await charging(depot, version, car)
        depot.need("CP1", energy_kwh=3.0)
        await sleep(3600)
        assert 3.0 <= car.taken_kwh <= 3.2


async def test_it_sends_no_subprotocol(tmp_path):
    async with depot_of(tmp_path, chargers(1)) as depot:
        await charging(depot, "1.6", sends_subprotocol=False)
        assert depot.central.status()["chargers"][0]["version"] == "1.6"
        assert depot.power_kw() == pytest.approx(FULL_KW)


async def test_it_sends_no_pong_and_is_alive_until_it_sends_nothing_at_all(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        [charger] = await depot.add_all(version)
        socket, pongs = charger._socket, []
        send_frame = socket.protocol.send_frame
        socket.protocol.send_frame = lambda frame: (pongs.append if frame.opcode == 0xA else send_frame)(frame)
        await sleep(3 * 3600)
        assert pongs
        assert charger._socket is socket
        charger.heartbeat_s = 1e6
        await sleep(1500)
        assert charger._socket is not socket


async def test_its_flash_is_spared(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        charger = await charging(depot, version)
        for _ in range(3):
            await sleep(3600)
            charger.drop()
            await sleep(60)
            await depot.kill()
            await depot.start()
        await sleep(60)
        assert len(depot.profiles("CP1", "TxDefaultProfile")) == 1
        assert len(depot.profiles("CP1", "TxProfile")) <= 1 + 8 + 3  # The first, renewals, and one for each restart.
        assert sum(action in ("ChangeConfiguration", "SetVariables") for action, _ in depot.calls["CP1"]) > 7


# Tags, remote starts and needs


async def test_only_listed_tags_charge_each_with_its_own_need(tmp_path, version):
    async with depot_of(tmp_path, chargers(2), tags={"ANNA": TagSetup(7.0, 2.0)}) as depot:
        first, second = await depot.add_all(version)
        first.plug_in(Car(tag="anna"))
        second.plug_in(Car(tag="stranger"))
        await sleep(30)
        need = depot.session("CP1").need
        assert (need.source, need.energy_kwh) == ("tag", 7.0)
        assert need.departure_s == pytest.approx(depot.clock.now_s() + 7170, abs=2)
        assert len(depot.fleet.sessions) == 1
        assert not second.hardware.outlets[0].stay.is_allowed
        assert depot.profiles("CP2")[-1].periods[0][1] == 0


async def test_what_a_refused_tag_took_all_the_same_is_booked(tmp_path, version):
    async with depot_of(tmp_path, chargers(1), tags={}) as depot:
        script = await scripted(depot, version)
        key = await script.start(1000)
        await sleep(600)
        await script.stop(key, 1700)
        assert depot.booked_wh("CP1") == pytest.approx([700])


@pytest.mark.parametrize("remote_start", [True, False])
async def test_a_car_with_no_tag_is_started_only_if_the_key_says_so(tmp_path, version, remote_start):
    async with depot_of(tmp_path, chargers(1, remote_start=remote_start), tags={}) as depot:
        [charger] = await depot.add_all(version)
        charger.plug_in(Car(), shows_tag=False)
        await sleep(30)
        assert depot.power_kw() == pytest.approx(FULL_KW if remote_start else 0)
        assert sum("StartTransaction" in action for action, _ in depot.calls["CP1"]) == remote_start


async def test_a_transaction_may_begin_before_its_connector_is_known(tmp_path):
    async with depot_of(tmp_path, chargers(1, connectors=2), tags={"ANNA": TagSetup()}) as depot:
        script = await scripted(depot, "2.0.1")
        await script.event("Started", "T1", [], evse=None, idToken={"idToken": "ANNA", "type": "ISO14443"})
        await sleep(20)
        assert not depot.fleet.sessions
        await script.event("Updated", "T1", [{"value": 10}], evse={"id": 2})
        assert depot.central.status()["chargers"][0]["connectors"][1]["session"] == depot.session("CP1").id


async def test_a_car_s_own_need_ranks_over_the_default_and_under_the_api(tmp_path):
    async with depot_of(tmp_path, chargers(1)) as depot:
        charger = await charging(depot, "2.0.1")
        leaves_s = depot.clock.now_s() + 3600

        async def tell(energy_wh):
            needs = {"departureTime": stamp(leaves_s), "acChargingParameters": {"energyAmount": energy_wh}}
            assert await charger.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs}) == {
                "status": "Accepted"
            }
            await sleep(1)
            return depot.session("CP1").need

        need = await tell(9000)
        assert (need.source, need.energy_kwh, need.departure_s) == ("car", 9.0, pytest.approx(leaves_s, abs=1e-3))
        assert len(depot.profiles("CP1", "TxProfile")) == 2
        depot.need("CP1", energy_kwh=4.0)
        assert await tell(30_000) == replace(need, energy_kwh=4.0, source="api")
