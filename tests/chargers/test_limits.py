"""Small cases whose answer is plain. A site has room for two chargers at full power, or for one."""

import math
from asyncio import sleep

import pytest

from fleetbid_aggregator.live.ocpp.defaults import SiteRoom, default_amps
from fleetbid_aggregator.live.ocpp.setup import ChargerSetup
from fleetbid_aggregator.live.ocpp.simulator.model import Car
from fleetbid_aggregator.live.setup import SiteSetup
from fleetbid_aggregator.live.site import Order
from fleetbid_common.errors import DiskError
from tests.chargers.depot import FULL_KW, SLOT_S, chargers, depot_of


@pytest.mark.parametrize(
    ("room", "listed", "fixed", "expected"),
    [
        (SiteRoom(None, math.inf), chargers(2), {}, [16, 16]),
        (SiteRoom(None, 22.08), chargers(4), {}, [8] * 4),
        (SiteRoom(None, 22.08, load_kw=5.52), chargers(4), {}, [6] * 4),
        (SiteRoom(None, 11.04), chargers(3), {}, [8, 8, 0]),
        (SiteRoom(None, 22.08), chargers(3), {1: 16.0}, [8, 16, 8]),
        (SiteRoom(None, 4.0), chargers(1), {}, [0]),
        (SiteRoom(None, 99, 20), chargers(3, phases=1, max_kw=3.68), {}, [6.6] * 3),
        (
            SiteRoom(None, 99, 20),
            [ChargerSetup("", "yard", 3.68, 1, rotation=(k,)) for k in (0, 1, 1)],
            {},
            [16, 10, 10],
        ),
    ],
)
def test_defaults_share_a_site(room, listed, fixed, expected):
    assert default_amps({"yard": room}, listed, fixed) == expected


def test_what_a_circuit_cannot_take_goes_to_the_others():
    sites = {"yard": SiteRoom(None, 0.69 * 40), "shed": SiteRoom("yard", 0.69 * 14)}
    assert default_amps(sites, chargers(2, site="shed") + chargers(2), {}) == [7, 7, 13, 13]


async def test_a_lone_car_has_the_whole_connection_for_hours(tmp_path, version):
    async with depot_of(tmp_path, chargers(2), FULL_KW) as depot:
        first, _ = await depot.add_all(version)
        car = Car()
        first.plug_in(car)
        await sleep(3 * 3600)
        first.unplug()
        await sleep(1)
        assert car.taken_kwh == pytest.approx(3 * FULL_KW, abs=0.01)
        assert depot.booked_wh("CP1") == pytest.approx([1000 * car.taken_kwh], abs=1)


async def test_a_second_car_is_raised_only_after_the_first_has_accepted_less(tmp_path, version):
    async with depot_of(tmp_path, chargers(2), FULL_KW) as depot:
        slow, quick = await depot.add_all(version)
        slow.plug_in(Car())
        await sleep(5)
        slow.quirks.reply_s = 4
        quick.plug_in(Car())
        await sleep(3)
        assert (slow.hardware.power_kw(), quick.hardware.power_kw()) == pytest.approx((FULL_KW, 0))
        await sleep(2)
        assert (slow.hardware.power_kw(), quick.hardware.power_kw()) == pytest.approx((FULL_KW / 2, FULL_KW / 2))


async def test_without_fleetbid_plans_expire_within_three_slots_and_a_new_car_waits_as_long(tmp_path, version):
    async with depot_of(tmp_path, chargers(2), FULL_KW) as depot:
        first, second = await depot.add_all(version)
        first.plug_in(Car())
        await sleep(5)
        await depot.kill()
        second.plug_in(Car())
        await sleep(SLOT_S)
        assert (first.hardware.power_kw(), second.hardware.power_kw()) == pytest.approx((FULL_KW, 0))
        await sleep(2 * SLOT_S + 1)
        assert (first.hardware.power_kw(), second.hardware.power_kw()) == pytest.approx((FULL_KW / 2, FULL_KW / 2))


async def test_a_paused_car_is_not_left_at_zero(tmp_path, version):
    async with depot_of(tmp_path, chargers(1)) as depot:
        [charger] = await depot.add_all(version)
        charger.plug_in(Car())
        await sleep(5)
        depot.need("CP1", energy_kwh=0.0)
        await sleep(5 * SLOT_S)
        assert depot.power_kw() == 0
        await depot.kill()
        await sleep(3 * SLOT_S)
        assert depot.power_kw() == pytest.approx(FULL_KW)


async def test_the_default_of_an_offline_charger_is_kept_free_until_it_is_back(tmp_path, version):
    async with depot_of(tmp_path, chargers(2), FULL_KW) as depot:
        first, second = await depot.add_all(version)
        first.plug_in(Car())
        second.drop(4 * SLOT_S)
        await sleep(3 * SLOT_S)
        assert depot.power_kw() == pytest.approx(FULL_KW / 2)
        assert [(each.kind, each.subject) for each in depot.problems()] == [("charger_offline", "CP2")]
        await sleep(SLOT_S + 60)
        assert depot.power_kw() == pytest.approx(FULL_KW)


async def test_a_flat_default_is_kept_free_and_is_its_own_car_s_to_use(tmp_path, version):
    async with depot_of(tmp_path, chargers(2), FULL_KW) as depot:
        flat = depot.add("CP2", version, refuses=("Relative",))
        [usual] = await depot.add_all(version)
        usual.plug_in(Car())
        await sleep(30)
        assert usual.hardware.power_kw() == pytest.approx(FULL_KW / 2)
        flat.plug_in(Car())
        await sleep(SLOT_S)
        assert flat.hardware.power_kw() >= FULL_KW / 2
        assert depot.power_kw() == pytest.approx(FULL_KW, abs=0.1)
        usual.unplug()
        await sleep(5)
        assert flat.hardware.power_kw() == pytest.approx(FULL_KW)


async def test_a_charger_with_no_default_is_counted_in_full_also_in_the_others_defaults(tmp_path, version):
    async with depot_of(tmp_path, chargers(3)) as depot:
        depot.add("CP3", version, refuses=("TxDefaultProfile",))
        for charger in await depot.add_all(version):
            charger.plug_in(Car())
        await sleep(60)
        assert depot.power_kw() == pytest.approx(FULL_KW)
        assert depot.worst_excess() < 1e-6
        assert "refuses a default" in depot.problems()[0].message


async def test_a_lone_charger_with_no_default_is_still_held_to_its_site(tmp_path, version):
    async with depot_of(tmp_path, chargers(1), 6.9) as depot:
        [charger] = await depot.add_all(version, refuses=("TxDefaultProfile",))
        await sleep(30)
        charger.plug_in(Car())
        await sleep(5)
        for _ in range(40):
            assert depot.power_kw() == pytest.approx(6.9)
            await sleep(100)


async def test_defaults_follow_an_ordered_limit_down_and_up(tmp_path):
    async with depot_of(tmp_path, chargers(2)) as depot:
        await depot.add_all()
        depot.fleet.order_limits(depot.fleet.sites["yard"], [Order(FULL_KW, None, depot.clock.now_s() + 600)])
        await sleep(700)
        assert [profile.periods[-1][1] for profile in depot.profiles("CP1")] == [16, 8, 16]


async def test_an_added_charger_gets_its_default_only_when_the_others_have_given_it_up(tmp_path):
    async with depot_of(tmp_path, chargers(1), FULL_KW) as depot:
        [old] = await depot.add_all()
        await depot.kill()
        old.drop(600)
        depot.ocpp = type(depot.ocpp)(depot.ocpp.address, tuple(chargers(2)))
        await depot.start()
        await depot.add_all()
        await sleep(300)
        assert depot.worst_excess() < 1e-6
        await sleep(400)
        assert [depot.profiles(name)[-1].periods[-1][1] for name in ("CP1", "CP2")] == [8, 8]


async def test_a_connector_that_the_scenario_lacks_is_steered_too(tmp_path, version):
    async with depot_of(tmp_path, chargers(1), FULL_KW) as depot:
        charger = depot.add("CP1", version, chargers(1, connectors=2)[0])
        await sleep(30)
        charger.plug_in(Car(), 1)
        charger.plug_in(Car(), 2)
        await sleep(30)
        assert depot.power_kw() == pytest.approx(FULL_KW)
        assert depot.worst_excess() < 1e-6
        assert "connectors = 2" in depot.problems()[0].message


@pytest.mark.parametrize("step_s", [-7200, 7200])
async def test_a_step_of_our_clock_breaks_no_limit_and_stops_no_car(tmp_path, step_s):
    async with depot_of(tmp_path, chargers(2), FULL_KW) as depot:
        first, _ = await depot.add_all()
        excesses = []
        depot.on_profile = lambda: excesses.append(depot.worst_excess())
        first.plug_in(Car())
        await sleep(100)
        depot.clock.offset_s += step_s
        for _ in range(60):
            await sleep(60)
            assert depot.power_kw() == pytest.approx(FULL_KW)
        assert max(excesses) < 1e-6


async def test_with_a_full_disk_nothing_is_acknowledged_or_raised_but_limits_still_fall(tmp_path, version):
    async with depot_of(tmp_path, chargers(2), errors_expected=True) as depot:
        first, second = await depot.add_all(version)
        first.plug_in(Car())
        await sleep(5)

        def fail(texts):
            raise DiskError("The disk is full.")

        depot.store.write_texts = fail
        second.plug_in(Car())
        depot.fleet.order_limits(depot.fleet.sites["yard"], [Order(FULL_KW, None, None)])
        await sleep(60)
        assert (first.hardware.power_kw(), second.hardware.power_kw()) == pytest.approx(
            (FULL_KW, 0), abs=FULL_KW / 2 + 0.01
        )
        assert depot.power_kw() <= FULL_KW + 1e-6
        assert second.hardware.power_kw() == 0
        del depot.store.write_texts
        await sleep(200)
        assert (first.hardware.power_kw(), second.hardware.power_kw()) == pytest.approx((FULL_KW / 2, FULL_KW / 2))
        assert len(depot.fleet.sessions) == 2


async def test_a_car_on_one_phase_is_held_to_the_fuse(tmp_path, version):
    sites = (SiteSetup("yard", max_amps=20),)
    listed = [ChargerSetup(name, "yard", FULL_KW, rotation=on) for name, on in [("A", (0, 1, 2)), ("B", (1, 2, 0))]]
    async with depot_of(tmp_path, listed, sites=sites) as depot:
        for charger in await depot.add_all(version):
            charger.plug_in(Car(phases=1))
        await sleep(30)
        assert depot.power_kw() == pytest.approx(2 * 2.3)  # Until their phases are known, each counts against all.
        await sleep(200)
        assert depot.power_kw() == pytest.approx(2 * 3.68)
        assert depot.worst_excess() < 1e-6
