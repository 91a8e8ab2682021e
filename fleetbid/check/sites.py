"""What can be said of a scenario's sites without running it: what each has, and which cannot serve their cars."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fleetbid_aggregator.setup import AggregatorSetup
from fleetbid_aggregator.sites.site import Series, Site
from fleetbid_common.errors import counted, quoted, some

if TYPE_CHECKING:
    from fleetbid_aggregator.sites.review import SiteReview

SITE_COLUMNS = ("site", "behind", "limit kW", "load kW", "solar kW", "battery", "fee", "sessions", "short kWh")
MOST_ROWS = 20


class SiteSurvey(NamedTuple):
    label: str
    site: Site
    review: "SiteReview"


def survey_sites(setups: Sequence[AggregatorSetup]) -> list[SiteSurvey]:
    """Those that are worst off come first."""
    if not any(setup.all_sites() for setup in setups):
        return []
    from fleetbid_aggregator.sites.review import review_sites  # with numba, which is slow to import

    surveys = [
        SiteSurvey(site.name if len(setups) == 1 else f"{setup.name}: {site.name}", site, review)
        for setup in setups
        for site, review in zip(setup.all_sites(), review_sites(setup), strict=True)
    ]
    return sorted(surveys, key=lambda each: (-each.review.short_kwh, -each.review.peak_excess_kw))


def site_sentences(surveys: Sequence[SiteSurvey]) -> Iterator[str]:
    limited = sum(math.isfinite(each.site.import_limit_kw) for each in surveys)
    yield f"{counted(len(surveys), 'site')}, {limited:,} with an import limit."
    unable = sum(each.review.sessions_short > 0 for each in surveys)
    if unable:
        yield f"At {unable:,} the limit leaves too little room for the cars."
    elif limited:
        yield "Every limit leaves room for its cars."
    charges = [each.site.demand_charge_per_kw for each in surveys if each.site.demand_charge_per_kw]
    if charges:
        yield f"A demand charge at {len(charges):,}, of {_span(charges)} per kW of a month's peak."
    if len(surveys) > MOST_ROWS:
        yield f"Those that are worst off come first. Only with --all-notes are more than {MOST_ROWS} listed."


def site_rows(surveys: Sequence[SiteSurvey]) -> Iterator[tuple[str, ...]]:
    """Rows of `SITE_COLUMNS`."""
    for label, site, review in surveys:
        yield (
            label,
            site.parent or "",
            f"{site.import_limit_kw:,g}" if math.isfinite(site.import_limit_kw) else "none",
            _span(site.load_kw),
            f"{site.solar_kwp:,g} kWp" if site.solar_kwp else _span(site.solar_kw),
            f"{site.battery_kwh:,g} kWh" if site.battery_kwh else "",
            _span(site.import_fee_per_kwh),
            f"{review.sessions:,}",
            f"{review.short_kwh:,.1f}",
        )


def _span(values: Series | Sequence[float]) -> str:
    """Such as 3 to 41.5. Empty for nothing but zeros."""
    least, most = (f"{float(f'{value:.3g}'):z,g}" for value in (np.min(values), np.max(values)))
    if least == most:
        return "" if least == "0" else least
    return f"{least} to {most}"


def site_warnings(surveys: Sequence[SiteSurvey]) -> Iterator[str]:
    over = [
        f"{quoted(label)} (by up to {review.peak_excess_kw:,.1f} kW, in {counted(review.excess_slots, 'slot')})"
        for label, _, review in surveys
        if review.excess_slots
    ]
    if over:
        yield (
            f"The load alone breaks the import limit at {some(over)}. Cars draw nothing there in those slots. Check "
            "the limit and the load's unit, and that the load does not hold the cars' own charging."
        )
    short = [
        f"{quoted(label)} ({review.sessions_short:,} of {counted(review.sessions, 'session')}, "
        f"at least {review.short_kwh:,.1f} kWh short)"
        for label, _, review in surveys
        if review.sessions_short
    ]
    if short:
        yield (
            f"{counted(len(short), 'site')} cannot serve {'its' if len(short) == 1 else 'their'} cars: {some(short)}. "
            "Limits are hard, so targets will give way. Raise import_limit_kw."
        )
