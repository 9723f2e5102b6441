"""The tests of the paper's claims on its intervals and its learner, over the readings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from relerr.experiments.reproduction import Part, Runs
from relerr.report import paper
from relerr.report.reproduction.printed import beside_printed, is_comparable, printed_baselines
from relerr.report.reproduction.readings import (
    ALL_ROWS,
    RANDOMISED,
    Reading,
    further_readings,
    readings_of,
)
from relerr.report.reproduction.verdicts import (
    COVERAGE_SHORTFALL,
    NOT_REACHED,
    NOT_REPRODUCED,
    OTHER_COHORT,
    REPRODUCED,
    Answers,
    Contrast,
    Verdict,
    judge_advantage,
    judge_coverage,
    judge_figures,
    kindest,
)

REFERENCES = ("linear", "boosting")
ON_NETWORKS_ROWS = ("linear_on_train", "boosting_on_train")

Judge = Callable[[list[Contrast], int, int], Verdict]


def nominal_coverage(runs: Runs, part: Part) -> Answers:
    """The claim is made of all three pairs, but the published figure may be one pair's."""
    readings = readings_of(runs, part)
    level = readings[0].run.config["level"]
    verdicts = {
        each.label: judge_coverage(each.values("coverage"), level, among=len(readings))
        for each in readings
    }
    published = partial(beside_printed, measure="coverage")
    figure = _judge_readings(judge_figures, published, _with_pairs(readings))
    return Answers(kindest(verdicts), figure)


def better_selection(runs: Runs, part: Part) -> Answers:
    readings, measure = _with_pairs(readings_of(runs, part)), "selection_accuracy"

    def over_printed(reading: Reading) -> list[Contrast]:
        return [each for row in REFERENCES for each in beside_printed(reading, measure, row)]

    verdict = _judge_selection(judge_advantage, partial(_selects_more, REFERENCES), readings)
    same_rows = selection_on_the_same_rows(runs, part.schedule, part.dataset)
    if same_rows is None:
        remark = "The other readings, which only=table5 adds, were not run."
    else:
        shown = "is shown" if same_rows.outcome == REPRODUCED else "is not shown"
        remark = f"With the references fitted on the network's rows, an advantage {shown}."
    return Answers(
        replace(verdict, reason=f"{verdict.reason} {remark}"),
        _judge_selection(judge_figures, partial(beside_printed, measure=measure), readings),
        _judge_selection(judge_advantage, over_printed, readings),
    )


def selection_on_the_same_rows(runs: Runs, schedule: str, dataset: str) -> Verdict | None:
    """The claim of better selection, against references that learn from the network's rows."""
    if readings := _with_pairs(further_readings(runs, schedule, dataset)):
        return _judge_selection(judge_advantage, partial(_selects_more, ON_NETWORKS_ROWS), readings)
    return None


def lowest_error(metric: str, runs: Runs, part: Part) -> Answers:
    """Only the part's own run has the baselines. Any reading can meet their printed figures."""
    readings, measures = readings_of(runs, part), (f"{metric}_out", f"{metric}_in")
    own, baselines = readings[0], printed_baselines(part.dataset)
    with_baselines = [own]
    if metric == "policy_risk":  # the paper's level suggests that it may count every row
        readings = with_baselines = [replace(own, risk_on=rows) for rows in (RANDOMISED, ALL_ROWS)]

    def below_baselines(reading: Reading) -> list[Contrast]:
        return [
            Contrast.of(
                f"{reading.title(measure)}, {paper.LEARNER} − {name}",
                reading.values(measure),
                reading.values(measure, name),
                sign=-1,
            )
            for name in baselines
            for measure in measures
        ]

    def beside(rows: Sequence[str], reading: Reading) -> list[Contrast]:
        return [
            each for row in rows for key in measures for each in beside_printed(reading, key, row)
        ]

    verdict = _judge_readings(judge_advantage, below_baselines, with_baselines)
    if not is_comparable(part.dataset, metric):
        figure = replace(OTHER_COHORT, shown=beside([paper.LEARNER], own)[0])
        return Answers(verdict, figure, OTHER_COHORT)
    return Answers(
        verdict,
        _judge_readings(judge_figures, partial(beside, [paper.LEARNER]), readings),
        _judge_readings(judge_advantage, partial(beside, baselines), readings),
    )


def _with_pairs(readings: list[Reading]) -> list[Reading]:
    return [*readings, *(pair for reading in readings for pair in reading.by_pair())]


def _selects_more(references: Sequence[str], reading: Reading) -> list[Contrast]:
    selection = partial(reading.values, "selection_accuracy")
    return [
        Contrast.of(f"Selection accuracy, {paper.NUISANCE} − {name}", selection(), selection(name))
        for name in references
    ]


def _judge_readings(
    judge: Judge, contrasts: Callable[[Reading], list[Contrast]], readings: list[Reading]
) -> Verdict:
    repeats = paper.REPEATS[readings[0].dataset]
    return kindest(
        {each.label: judge(contrasts(each), repeats, len(readings)) for each in readings}
    )


def _judge_selection(
    judge: Judge, contrasts: Callable[[Reading], list[Contrast]], readings: list[Reading]
) -> Verdict:
    """An interval that is too narrow names many winners, so a reading counts only if it covers."""
    least = readings[0].run.config["level"] - COVERAGE_SHORTFALL
    if covering := [each for each in readings if round(each.mean("coverage") - least, 9) >= 0]:
        return _judge_readings(judge, contrasts, covering)
    verdict = _judge_readings(judge, contrasts, readings)
    if not verdict.holds:
        return verdict
    reason = f"In no reading is coverage as high as {least:g}, so this does not count."
    outcome = NOT_REPRODUCED if verdict.outcome == REPRODUCED else NOT_REACHED
    return replace(verdict, outcome=outcome, reason=f"{reason} {verdict.reason}")
