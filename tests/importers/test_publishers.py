"""Publishers' layouts with invented values, each on an ordinary day and on both days that the clocks change."""

import random
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.importers.files import BERLIN, CHICAGO, LOS_ANGELES, NEW_YORK, expected, found, intervals, utc

US_DAYS, EU_DAYS = ("2024-06-05", "2024-03-10", "2024-11-03"), ("2024-06-05", "2024-03-31", "2024-10-27")


def us(t):
    return f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12}:{t:%M:%S %p}"


def comma(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def repeated(t):
    return "NY"[t.fold]


def by_clock(start, end):
    """The end as the start's own clock would show it."""
    return start.replace(tzinfo=None) + (utc(end) - utc(start))


def since_midnight(t):
    return utc(t) - utc(t.replace(hour=0, minute=0, fold=0))


def entsoe_time(t):
    """The platform names the zone only beside a change of the clocks."""
    near = t.utcoffset() != (utc(t) - timedelta(hours=1)).astimezone(BERLIN).utcoffset() or t.hour == 2
    return f"{t:%d/%m/%Y %H:%M:%S}" + (f" ({t:%Z})" if near else "")


# name: zone, minutes, node, header, row from start, end and value
PRICES = {
    "PJM five-minute": (
        NEW_YORK, 5, "HUB A",
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,equipment,type,total_lmp_rt,"
        "congestion_price_rt,marginal_loss_price_rt",
        lambda s, e, v: f"{us(utc(s))},{us(s)},51,HUB A,,,HUB,{v},1.5,0.2",
    ),
    "PJM local times only": (
        NEW_YORK, 60, "HUB A", "Datetime Beginning EPT,Pricing Node Name,Zone,System Energy Price DA,Total LMP DA",
        lambda s, e, v: f"{us(s)},HUB A,Z,3,{v}",
    ),
    "NYISO real-time": (
        NEW_YORK, 5, "N.Y.C.",
        '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)","Marginal Cost Congestion ($/MWH"',
        lambda s, e, v: f'"{e:%m/%d/%Y %H:%M:%S}","N.Y.C.",61761,{v},1.10,-2.00',
    ),
    "NYISO custom report": (
        NEW_YORK, 60, "WEST", "Eastern Date Hour,Zone Name,Zone PTID,DAM Zonal LBMP,DAM Zonal Losses,Price Version",
        lambda s, e, v: f"{s:%Y/%m/%d %H:%M:%S},WEST,61752,{v},0.5,1",
    ),
    "CAISO five-minute": (
        LOS_ANGELES, 5, "TH_X",
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE_ID_XML,NODE_ID,NODE,MARKET_RUN_ID,LMP_TYPE,"
        "XML_DATA_ITEM,PNODE_RESMRID,GRP_TYPE,POS,VALUE,OPR_INTERVAL,GROUP",
        lambda s, e, v: "\n".join(
            f"{utc(s):%FT%T}-00:00,{utc(e):%FT%T}-00:00,{s:%F},{s.hour + 1},TH_X,TH_X,TH_X,RTM,"
            f"{kind},TH_X,ALL,0,{x},1,1"
            for kind, x in (("MGHG,LMP_GHG_PRC", 0), ("LMP,LMP_PRC", v), ("MCE,LMP_ENE_PRC", 7))
        ),
    ),
    "CAISO by operating hour": (
        LOS_ANGELES, 15, "TH_X", "OPR_DT,OPR_HR,OPR_INTERVAL,NODE,LMP_TYPE,PRC",
        lambda s, e, v: f"{s:%F},{25 if s.fold else s.hour + 1},{s.minute // 15 + 1},TH_X,LMP,{v}",
    ),
    "ERCOT real-time": (
        CHICAGO, 15, "LZ_X",
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
        "SettlementPointPrice,DSTFlag",
        lambda s, e, v: "\n".join(
            f"{s:%m/%d/%Y},{s.hour + 1},{s.minute // 15 + 1},LZ_X,{kind},{x},{repeated(s)}"
            for kind, x in (("LZ", v), ("LZEW", v + 0.01))
        ),
    ),
    "ERCOT corrections": (
        CHICAGO, 60, "HB_X",
        "DeliveryDate,HourEnding,SettlementPoint,SPPOriginal,SPPCorrected,PriceCorrectionTime,DSTFlag",
        lambda s, e, v: f"{s:%m/%d/%Y},{s.hour + 1:02}:00,HB_X,1,{v},12/20/2024 10:00:00,{repeated(s)}",
    ),
    "ERCOT dispatch": (
        CHICAGO, 5, "HB_X", "SCEDTimestamp,RepeatedHourFlag,SettlementPoint,LMP",
        lambda s, e, v: f"{s:%m/%d/%Y %H:%M:%S},{repeated(s)},HB_X,{v}",
    ),
    "ERCOT after a spreadsheet": (
        CHICAGO, 60, "HB_X", "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price",
        lambda s, e, v: f"{s.month}/{s.day}/{s:%y},{(s.hour + 1) % 24}:00,{repeated(s)},HB_X,{v}",
    ),
    "ENTSO-E platform": (
        BERLIN, 15, "AT",
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)",'
        '"Intraday Price (EUR/MWh)"',
        lambda s, e, v: "\n".join(
            f'"{entsoe_time(s)} - {entsoe_time(e)}","BZN|AT","Sequence Sequence {n}","{x}","",""'
            for n, x in ((1, v), (2, 1))
        ),
    ),
    "ENTSO-E in UTC": (
        BERLIN, 60, "FR", '"MTU (UTC)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"',
        lambda s, e, v: f'"{utc(s):%d.%m.%Y %H:%M} - {utc(e):%d.%m.%Y %H:%M}","{v}","EUR"',
    ),
    "ENTSO-E in one column": (
        BERLIN, 60, "FR", '"MTU (CET/CEST),""Day-ahead Price [EUR/MWh]"",""BZN|FR"""',
        lambda s, e, v: f'"{s:%d.%m.%Y %H:%M} - {by_clock(s, e):%d.%m.%Y %H:%M},""{v}"""',
    ),
    "ENTSO-E file library": (
        BERLIN, 60, "NO1",
        "DateTime(UTC)\tResolutionCode\tAreaCode\tAreaDisplayName\tAreaTypeCode\tMapCode\tContractType\tSequence\t"
        "Price[Currency/MWh]\tCurrency\tUpdateTime(UTC)",
        lambda s, e, v: f"{utc(s):%F %T}\tPT60M\t10YNO-1--------2\tNO1\tBZN\tNO1\tDay-ahead\t\t{v}\t"
        + "EUR\t2024-12-01 10:00:00",
    ),
    "SMARD with three time columns": (
        BERLIN, 15, "Belgien",
        "Datum;Anfang;Ende;Belgien [€/MWh] Originalauflösungen;Polen [€/MWh] Originalauflösungen",
        lambda s, e, v: f"{s:%d.%m.%Y;%H:%M};{e:%H:%M};{comma(v)};-",
    ),
    "SMARD in English": (
        BERLIN, 60, "Germany/Luxembourg",
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;"
        "Italy (North) [€/MWh] Calculated resolutions",
        lambda s, e, v: f"{s:%b} {s.day}, {s:%Y %I:%M %p};{e:%b} {e.day}, {e:%Y %I:%M %p};{v};1,000.50",
    ),
    "gridstatus from its API": (
        CHICAGO, 15, "HB_X",
        "interval_start_local,interval_start_utc,interval_end_local,interval_end_utc,location,location_type,market,spp",
        lambda s, e, v: f"{s.isoformat()},{utc(s).isoformat()},{e.isoformat()},{utc(e).isoformat()},HB_X,Hub,RT,{v}",
    ),
    "gridstatus with an index": (
        NEW_YORK, 5, "HUB A",
        ",Time,Interval Start,Interval End,Market,Location Id,Location Name,LMP,Energy,Congestion",
        lambda s, e, v: f"{int(v)},{s},{s},{e},REAL_TIME_5_MIN,7,HUB A,{v},2.5,1.5",
    ),
    "EIA": (
        LOS_ANGELES, 15, "NP-15",
        "CAISO 15-minute prices\nSource: an agency\nUTC Timestamp (Interval Ending),"
        "Local Timestamp Pacific Time (Interval Beginning),Local Timestamp Pacific Time (Interval Ending),Local Date,"
        "Hour Number,NP-15 LMP,SP-15 LMP,NP-15 (Congestion),NP-15 (Energy),NP-15 (Loss)",
        lambda s, e, v: f"{utc(e):%F %T},{s:%F %T},{e:%F %T},{s:%F},{s.hour + 1},{v},1.5,2.5,3.5,4.5",
    ),
    "Energy-Charts": (
        BERLIN, 60, "DE-LU", 'Date (GMT+1),Day Ahead Auction (DE-LU)\n,"Price (EUR/MWh, EUR/tCO2)"',
        lambda s, e, v: f"{s.isoformat(timespec='minutes')},{v}",
    ),
    "Ember": (
        BERLIN, 60, "Austria", "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)",
        lambda s, e, v: f"Austria,AUT,{utc(s):%F %T},{s:%F %T},{v}",
    ),
    "Nord Pool": (
        BERLIN, 60, "SE3", "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)",
        lambda s, e, v: f"{s:%d.%m.%Y %T};{e:%d.%m.%Y %T};{v};3.5",
    ),
    "a frame with no headings to go by": (
        BERLIN, 60, "price", ",0", lambda s, e, v: f"{s},{v}",
    ),
    "a wide frame": (
        CHICAGO, 60, "HB_WEST", "timestamp,HB_NORTH,HB_WEST", lambda s, e, v: f"{s},1.5,{v}",
    ),
    "a retailer's tariff": (
        BERLIN, 60, "price", "Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in ct/kWh",
        lambda s, e, v: f"{s:%d.%m.%Y;%H:%M;%Z};{e:%H:%M;%Z};" + f"{v / 10:.3f}".replace(".", ","),
    ),
    "Unix seconds": (
        BERLIN, 60, "price", "unix_seconds,price", lambda s, e, v: f"{s.timestamp():.0f},{v}",
    ),
    "AEMO": (
        ZoneInfo("Australia/Brisbane"), 30, "VIC1", "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        lambda s, e, v: f"VIC1,{e:%Y/%m/%d %T},4000.5,{v},TRADE",
    ),
}  # fmt: skip

# These name no zone.
LOCAL_PRICES = {
    "hours counted to 23 or 25": (
        BERLIN, 60, "price", "Date,Delivery hour,Price",
        lambda s, e, v: f"{s:%Y%m%d},{since_midnight(s) // timedelta(hours=1) + 1},{v}",
    ),
    "hours from 0": (BERLIN, 60, "price", "Year,Month,Day,Hour,Price", lambda s, e, v: f"{s:%Y,%m,%d},{s.hour},{v}"),
    "numbered periods": (
        BERLIN, 15, "price", "Date,Period,Price",
        lambda s, e, v: f"{s:%F},{since_midnight(s) // timedelta(minutes=15) + 1},{v}",
    ),
    "a span of hours": (
        BERLIN, 60, "NO1", "Date;Hours;NO1;NO2", lambda s, e, v: f"{s:%F};{s:%H} - {by_clock(s, e):%H};{comma(v)};1,50",
    ),
    "a span after the date": (
        BERLIN, 15, "price", "Period,Price", lambda s, e, v: f"{s:%F %H:%M}-{by_clock(s, e):%H:%M},{v}",
    ),
    "ends on the last second": (
        BERLIN, 60, "price", "From,To,Price", lambda s, e, v: f"{s:%F %T},{s:%F %H}:59:59,{v}",
    ),
    "a flag for summer time": (
        BERLIN, 60, "price", "Time,DST,Price", lambda s, e, v: f"{s:%F %T},{bool(s.dst())},{v}",
    ),
    "ISO New England": (
        NEW_YORK, 60, "MAINE", "Date,Hour Ending,Location Name,Locational Marginal Price,Energy Component",
        lambda s, e, v: f"{s:%F},"
        + f"{e.hour if e.utcoffset() > s.utcoffset() else s.hour + 1:02}{'X' * s.fold},MAINE,{v},3",
    ),
    "ends with no colon": (
        CHICAGO, 15, "HB_X", "Oper Day,Interval Ending,HB_X,LZ_X",
        lambda s, e, v: f"{s:%F},{(s.hour * 60 + s.minute + 15) // 60 * 100 + e.minute},{v},3",
    ),
    "hour-ending stamps": (
        CHICAGO, 60, "price", "Interval Ending,Price", lambda s, e, v: f"{e:%F %T},{v}",
    ),
}  # fmt: skip

LOAD = {
    "PJM metered": (
        NEW_YORK, 60,
        "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified",
        lambda s, e, v: "\n".join(
            f"{us(utc(s))},{us(s)},RFC,WEST,{area},{x},True" for area, x in (("AE,A1", 5), ("AE,A2", 6), ("RTO,RTO", v))
        ),
    ),
    "NYISO by zone": (
        NEW_YORK, 5, '"Time Stamp","Time Zone","Name","PTID","Load"',
        lambda s, e, v: "\n".join(f'"{s:%m/%d/%Y %T}","{s:%Z}",{zone},{x}' for zone, x in (("A,1", 5), ("B,2", v - 5))),
    ),
    "NYISO forecast": (
        NEW_YORK, 60, '"Time Stamp","Capitl","West","NYISO"', lambda s, e, v: f'"{s:%m/%d/%Y %H:%M}",5,{v - 5},{v}',
    ),
    "ERCOT native load": (
        CHICAGO, 60, "Hour Ending,COAST,EAST,FWEST,ERCOT",
        lambda s, e, v: f"{s:%m/%d/%Y} {s.hour + 1:02}:00{' DST' * s.fold},1,2,3,{v}",
    ),
    "ERCOT by weather zone": (
        CHICAGO, 60, "OperDay,HourEnding,COAST,FAR_WEST,TOTAL,DSTFlag",
        lambda s, e, v: f"{s:%m/%d/%Y},{s.hour + 1:02}:00,1,2,{v},{repeated(s)}",
    ),
    "CAISO": (
        LOS_ANGELES, 60,
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,"
        "MARKET_RUN_ID,TAC_AREA_NAME,LABEL,"
        "XML_DATA_ITEM,POS,MW,EXECUTION_TYPE,GROUP",
        lambda s, e, v: "\n".join(
            f"{utc(s):%FT%T}-00:00,{utc(e):%FT%T}-00:00,0,{s:%F},1,0,ACTUAL,{area},Total Load,"
            f"SYS_FCST_ACT_MW,3.8,{x},ACTUAL,1"
            for area, x in (("PGE-TAC", 3), ("CA ISO-TAC", v))
        ),
    ),
    "ENTSO-E": (
        BERLIN, 15, '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|NL","Actual Total Load [MW] - BZN|NL"',
        lambda s, e, v: f'"{s:%d.%m.%Y %H:%M} - {by_clock(s, e):%d.%m.%Y %H:%M}","7","{v}"',
    ),
    "SMARD in MWh": (
        BERLIN, 15,
        "Datum von;Datum bis;Netzlast [MWh] Originalauflösungen;Netzlast inkl. Pumpspeicher [MWh] Originalauflösungen;"
        "Residuallast [MWh] Originalauflösungen",
        lambda s, e, v: f"{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{str(v / 4).replace('.', ',')};9,5;1.003,25",
    ),
    "gridstatus": (
        NEW_YORK, 5, "Time,Interval Start,Interval End,Load,CAPITL,WEST", lambda s, e, v: f"{s},{s},{e},{v},1,2",
    ),
    "a feeder in kW": (BERLIN, 15, "timestamp,demand_kw,temperature", lambda s, e, v: f"{s},{v * 1000},11.5"),
}  # fmt: skip


def export(tz, minutes, header, row, day):
    rows = intervals((EU_DAYS if tz is BERLIN else US_DAYS)[day], tz, minutes)
    return [header, *(row(*interval) for interval in rows)], expected(rows)


each_day = pytest.mark.parametrize("day", range(3), ids=["summer", "spring", "autumn"])


@each_day
@pytest.mark.parametrize("name", [*PRICES, *LOCAL_PRICES])
def test_prices(prices, name, day):
    tz, minutes, node, header, row = (PRICES | LOCAL_PRICES)[name]
    lines, right = export(tz, minutes, header, row, day)
    series = prices(lines, timezone=tz.key if name in LOCAL_PRICES else None)
    assert found(series, node) == right
    assert [text for text in series.warnings if "Polen" not in text] == []


@each_day
@pytest.mark.parametrize("name", LOAD)
def test_load(load, name, day):
    lines, right = export(*LOAD[name], day)
    assert found(load(lines)) == right


@pytest.mark.parametrize("name", ["PJM local times only", "NYISO real-time", "SMARD with three time columns"])
def test_newest_row_first(prices, name):
    tz, minutes, node, header, row = PRICES[name]
    lines, right = export(tz, minutes, header, row, 2)
    assert found(prices([header, *lines[:0:-1]]), node) == right


def test_rows_sorted_by_local_time(prices):
    tz, minutes, node, header, row = PRICES["SMARD with three time columns"]
    lines, right = export(tz, minutes, header, row, 2)
    assert found(prices([header, *sorted(lines[1:], key=lambda line: line[:16])]), node) == right


@pytest.mark.parametrize("name", ["ERCOT real-time", "CAISO by operating hour", "ENTSO-E platform", "EIA"])
def test_rows_in_any_order(prices, name):
    tz, minutes, node, header, row = PRICES[name]
    lines, right = export(tz, minutes, header, row, 2)
    assert found(prices([header, *random.Random(1).sample(lines[1:], len(right))]), node) == right


def test_shuffled_rows_cannot_tell_the_repeated_hour(prices):
    tz, minutes, _, header, row = PRICES["PJM local times only"]
    lines, _ = export(tz, minutes, header, row, 2)
    assert "nothing tells which came first" in prices.refusal([header, *random.Random(1).sample(lines[1:], 25)])


@pytest.mark.parametrize(("name", "first", "last"), [("NYISO real-time", 27, 60), ("a span after the date", 50, 53)])
def test_a_few_rows_from_the_middle_of_a_day(prices, name, first, last):
    tz, minutes, node, header, row = (PRICES | LOCAL_PRICES)[name]
    lines, right = export(tz, minutes, header, row, 2)
    assert found(prices([header, *lines[1:][first:last]], timezone=tz.key), node) == right[first:last]


def test_a_repeated_hour_that_is_there_once_is_named(prices):
    tz, minutes, _, header, row = PRICES["PJM local times only"]
    lines, _ = export(tz, minutes, header, row, 2)
    assert "row 3: the clocks showed this time twice" in prices(lines[:2] + lines[3:]).warnings[0]


def test_a_column_for_each_hour(prices):
    rows = intervals("2024-10-26", BERLIN, days=2)
    values = [str(value) for *_, value in rows]
    lines = ["Date,Node," + ",".join(f"HE{h}" for h in range(1, 26))]
    lines += ["2024-10-26,A," + ",".join(values[:24]), "2024-10-27,A," + ",".join(values[24:])]
    assert found(prices(lines, timezone="Europe/Berlin"), "A") == expected(rows)


def test_json_records(prices):
    rows = intervals("2024-06-05", BERLIN)
    records = ",".join(
        f'{{"start_timestamp":{s.timestamp():.0f}000,"end_timestamp":{e.timestamp():.0f}000,"marketprice":{v / 1000},'
        '"unit":"Eur/kWh"}'
        for s, e, v in rows
    )
    assert found(prices(f'{{"object":"list","data":[{records}]}}')) == expected(rows)
