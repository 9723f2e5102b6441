"""A comparison as HTML: one page that needs no other file, or a notebook's cell."""

from relerr import __version__
from relerr.criteria import all_measures
from relerr.decisions import sentences
from relerr.render import numbers
from relerr.render.page import render_page
from relerr.results import (
    action_text,
    advice_text,
    groups_text,
    page_charts,
    page_text,
    unadjusted_text,
    verdict_text,
)
from relerr.results.estimates import Estimates


def report_page(estimates: Estimates) -> str:
    return _render("comparison.html", estimates)


def notebook_cell(estimates: Estimates) -> str:
    return _render("notebook.html", estimates)


def _render(template: str, estimates: Estimates) -> str:
    return render_page(
        "relerr.results",
        template,
        estimates=estimates,
        advice=estimates.asked_advice,
        title="The " + advice_text.effect_of(estimates).removeprefix("the "),
        level=numbers.percent(estimates.settings.level),
        measures=all_measures(),
        sentences=sentences,
        action_text=action_text,
        advice_text=advice_text,
        groups_text=groups_text,
        page_text=page_text,
        unadjusted_text=unadjusted_text,
        verdict_text=verdict_text,
        charts=page_charts,
        colours=page_charts.COLOURS,
        numbers=numbers,
        version=__version__,
    )
