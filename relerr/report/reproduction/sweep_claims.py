"""The tests of the paper's claims on its losses and its settings."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from relerr.experiments.reproduction import Part, Runs
from relerr.experiments.results import Run
from relerr.report import paper
from relerr.report.measures import SHARES, TITLES
from relerr.report.paper import as_number
from relerr.report.reproduction.printed import (
    allowed_change,
    beside_printed,
    harm_beside_printed,
    is_comparable,
)
from relerr.report.reproduction.readings import Reading
from relerr.report.reproduction.verdicts import (
    NOT_REPRODUCED,
    OTHER_COHORT,
    REPRODUCED,
    UNRUN,
    Answers,
    Contrast,
    Verdict,
    judge_advantage,
    judge_figures,
    judge_stability,
    kindest,
)
from relerr.report.sweep import describe, in_order

# Of an error or a width, the margin is this fraction; of a share, it is absolute.
ESSENTIAL_MARGIN = 0.05
_OF_INTERVALS = ("coverage", "selection_accuracy")


def needs_constraint(runs: Runs, part: Part) -> Answers:
    """Without L_const the effects must get worse, and so must intervals that have a truth."""
    recipes = by_setting(runs[part])
    if not {"no_constraint", "default"} <= recipes.keys():
        return Answers(UNRUN, UNRUN)
    without, full = recipes["no_constraint"], recipes["default"]
    errors, repeats = _errors(part.dataset), paper.REPEATS[part.dataset]
    harms = [{key: _change(without, full, key, ESSENTIAL_MARGIN) for key in errors}]
    if part.dataset != "jobs":
        selection = _change(without, full, "selection_accuracy", ESSENTIAL_MARGIN)
        harms.append({"selection_accuracy": selection, "median_width": _widening(without, full)})
    # A reading takes one measure of each kind of harm.
    readings = list(product(*harms))
    verdict = kindest({
        " and ".join(TITLES[key] for key in keys): judge_advantage(
            [kind[key] for kind, key in zip(harms, keys, strict=True)], repeats, len(readings)
        )
        for keys in readings
    })  # fmt: skip
    if without.run.stopped and not full.run.stopped:
        verdict = Verdict(REPRODUCED, f"Without it the run stopped. {without.run.stopped}")
    figure = harm_beside_printed(without, full, errors[0], large=True)
    return Answers(verdict, judge_figures([figure], repeats))


def spares_cross_entropy(runs: Runs, part: Part) -> Answers:
    recipes = by_setting(runs[part])
    if not {"no_cross_entropy", "default"} <= recipes.keys():
        return Answers(UNRUN, UNRUN)
    without, full = recipes["no_cross_entropy"], recipes["default"]
    changes = [
        _change(without, full, key, margin)
        for key in _watched(part.dataset)
        for margin in [
            allowed_change(part.dataset, part.name, key, ["no_cross_entropy"], "default")
        ]
    ]
    repeats = paper.REPEATS[part.dataset]
    harms = [replace(change, either_way=False) for change in changes]
    figure = harm_beside_printed(without, full, _errors(part.dataset)[0], large=False)
    verdict = _stopped([without, full]) or judge_stability(harms, repeats)
    return Answers(verdict, judge_figures([figure], repeats))


def is_stable(key: str, span: tuple[float, float], runs: Runs, part: Part) -> Answers:
    """Over the values of `key` in the `span`, no measure moves much more than in the paper."""
    (low, high), dataset = span, part.dataset
    grid = [float(row) for row in paper.published(dataset, part.name)["row"].unique()]
    grid = [value for value in grid if low <= value <= high]
    settings = {value: each for value, each in by_setting(runs[part]).items() if value in grid}
    chosen, repeats = paper.chosen_values(dataset)[key], paper.REPEATS[dataset]
    if chosen not in settings:
        return Answers(UNRUN, UNRUN)
    changes = [
        _change(each, settings[chosen], measure, margin)
        for measure in _watched(dataset)
        for margin in [allowed_change(dataset, part.name, measure, grid, chosen)]
        for value, each in settings.items()
        if value != chosen
    ]
    verdict = _stopped(list(settings.values())) or judge_stability(changes, repeats)
    error = _errors(dataset)[0]
    figures = [
        contrast
        for value, each in settings.items()
        for contrast in beside_printed(each, error, f"{value:g}", part=part.name)
    ]
    figures.sort(key=lambda contrast: -contrast.means[0])  # the first is the one that is shown
    if not is_comparable(dataset, error):
        return Answers(verdict, replace(OTHER_COHORT, shown=figures[0]))
    return Answers(verdict, judge_figures(figures, repeats))


def by_setting(runs: list[Run]) -> dict[object, Reading]:
    """A sweep of one key, by that key's value."""
    return {
        as_number(value): Reading.of(run)
        for run in in_order(runs)
        for value in run.setting.values()
    }


def _errors(dataset: str) -> tuple[str, str]:
    return (
        ("policy_risk_out", "att_error_out") if dataset == "jobs" else ("pehe_out", "ate_error_out")
    )


def _watched(dataset: str) -> list[str]:
    return ["policy_risk_out"] if dataset == "jobs" else ["pehe_out", *_OF_INTERVALS]


def _change(reading: Reading, reference: Reading, measure: str, margin: float) -> Contrast:
    """Its sign is that of a change for the worse."""
    before = reference.values(measure)
    return Contrast.of(
        f"{TITLES[measure]}, {_name(reading)} − {_name(reference)}",
        reading.values(measure),
        before,
        margin=margin if measure in SHARES else margin * before.mean(),
        sign=-1 if measure in SHARES else 1,
    )


def _widening(reading: Reading, reference: Reading) -> Contrast:
    """In logarithms, as a few very wide intervals would swamp a mean."""
    after, before = (each.values("median_width") for each in (reading, reference))
    return Contrast.of(
        f"Log width, {_name(reading)} − {_name(reference)}",
        np.log(after[after > 0]),
        np.log(before[before > 0]),
        margin=math.log(1 + ESSENTIAL_MARGIN),
    )


def _stopped(settings: list[Reading]) -> Verdict | None:
    for each in settings:
        if each.run.stopped:
            return Verdict(NOT_REPRODUCED, f"{describe(each.run)} stopped. {each.run.stopped}")
    return None


def _name(reading: Reading) -> str:
    return describe(reading.run).removeprefix("network.").removeprefix("recipe=")
