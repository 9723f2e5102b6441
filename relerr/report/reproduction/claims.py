"""The paper's claims, and the table of their verdicts.

Each is asked three things: is the published figure reached, and does the published ordering hold,
against the baselines as the paper prints them and against the baselines as they are run here?
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from relerr.experiments.reproduction import (
    EFFECTS,
    INTERVALS,
    PAPER,
    SCHEDULES,
    WARM,
    Part,
    Runs,
    runs_of,
)
from relerr.render.table import EMPTY, Column, DisplayTable
from relerr.report import paper
from relerr.report.reproduction import verdicts
from relerr.report.reproduction.method_claims import (
    better_selection,
    lowest_error,
    nominal_coverage,
)
from relerr.report.reproduction.notes import SCHEDULE_NAMES
from relerr.report.reproduction.printed import TOLERANCE
from relerr.report.reproduction.sweep_claims import (
    ESSENTIAL_MARGIN,
    is_stable,
    needs_constraint,
    spares_cross_entropy,
)
from relerr.report.reproduction.verdicts import NOT_RUN, UNRUN, Answers, Verdict

QUESTIONS = {
    "figure": "Published figure",
    "printed": "Claim, against the printed baselines",
    "verdict": "Claim, as run here",
}
REASONS = {"figure": "figure_reason", "printed": "printed_reason", "verdict": "reason"}
_WITH_TRUTH, _EVERY = ("ihdp", "twins"), ("ihdp", "twins", "jobs")
_NO_BASELINES = Verdict(EMPTY, "")


@dataclass(frozen=True)
class Claim:
    """`part` names the runs that test it."""

    statement: str
    datasets: tuple[str, ...]
    part: str
    test: Callable[[Runs, Part], Answers]
    has_baselines: bool = False


def _lowest(title: str, metric: str, datasets: tuple[str, ...]) -> Claim:
    test = partial(lowest_error, metric)
    return Claim(f"Lowest {title}", datasets, EFFECTS, test, has_baselines=True)


def _stable(title: str, key: str, span: tuple[float, float] = (0, math.inf)) -> Claim:
    test = partial(is_stable, f"network.{key}", span)
    return Claim(f"Stable in {title}", _EVERY, f"sensitivity_{key}", test)


COVERAGE = Claim("Nominal coverage", _WITH_TRUTH, INTERVALS, nominal_coverage)
SELECTION = Claim(
    "Better selection than linear and boosting",
    _WITH_TRUTH,
    INTERVALS,
    better_selection,
    has_baselines=True,
)
LOWEST_PEHE = _lowest("PEHE", "pehe", _WITH_TRUTH)
LOWEST_RISK = _lowest("policy risk", "policy_risk", ("jobs",))
LOWEST = (
    LOWEST_PEHE,
    _lowest("ATE error", "ate_error", _WITH_TRUTH),
    LOWEST_RISK,
    _lowest("ATT error", "att_error", ("jobs",)),
)
CONSTRAINT = Claim("L_const is essential", _EVERY, "ablation", needs_constraint)
CROSS_ENTROPY = Claim("Removing L_ce costs little", _EVERY, "ablation", spares_cross_entropy)
STABLE = (
    _stable("λ₁", "lambda1"),
    _stable("ρ", "rho"),
    _stable("λ₂ from 0.5 to 5", "lambda2", (0.5, 5)),
)
CLAIMS = (COVERAGE, SELECTION, *LOWEST, CONSTRAINT, CROSS_ENTROPY, *STABLE)


def judge_claims(runs: Runs, missing: dict[str, str]) -> pd.DataFrame:
    """The rows of claims.csv: each claim on each of its data sets, under each schedule run."""
    schedules = [each for each in SCHEDULES if any(part.schedule == each for part in runs)]
    return pd.DataFrame(
        _row(claim, Part(schedule, dataset, claim.part), runs, dataset in missing)
        for schedule in schedules or [PAPER]
        for claim in CLAIMS
        for dataset in claim.datasets
    )


def _row(claim: Claim, part: Part, runs: Runs, is_missing: bool) -> dict[str, object]:
    if any(run.seconds or run.stopped for run in runs_of(runs, part)):
        answers = claim.test(runs, part)
    else:
        unrun = replace(UNRUN, reason="The data set is missing.") if is_missing else UNRUN
        answers = Answers(unrun, unrun, unrun if claim.has_baselines else None)
    row: dict[str, object] = {"claim": claim.statement, "dataset": part.dataset}
    for key in ("verdict", "figure", "printed"):
        answer = getattr(answers, key) or _NO_BASELINES
        row |= {key: answer.outcome, REASONS[key]: answer.reason}
    shown = answers.figure.shown
    value, printed = shown.means if shown else (math.nan, math.nan)
    return row | {
        "measure": shown.label.partition(",")[0] if shown else "",
        "value": value,
        "value_paper": printed,
        "schedule": part.schedule,
        "reading": answers.verdict.reading,
        "figure_reading": answers.figure.reading,
    }


def claims_table(claims: pd.DataFrame) -> DisplayTable:
    """The verdicts under the paper's schedule, with the warm start's beside them.

    Only the claims that were tested are shown. The CSV file has all of `claims`.
    """
    tested = claims[claims["verdict"] != NOT_RUN]
    frame, warm = (tested[tested["schedule"] == each] for each in (PAPER, WARM))
    title = "The paper's claims, with the network trained as the paper says"
    columns = [
        Column("claim", "Claim"),
        Column("dataset", "Data"),
        Column("measure", "Measure", group="figure"),
        Column("value", "Here [published]", "number", group="figure"),
        *(Column(key, question, group=key) for key, question in QUESTIONS.items()),
    ]
    if frame.empty and len(warm):
        frame, title = warm, "The paper's claims, with our warm start in place of its training"
    elif len(warm):
        keys = ["claim", "dataset"]
        ours = warm[keys].assign(warm_verdict=warm["verdict"])
        frame = frame.merge(ours, how="left", on=keys).fillna({"warm_verdict": NOT_RUN})
        columns.append(Column("warm_verdict", "The same with our warm start", group="verdict"))
    return DisplayTable("claims", title, frame, columns, _RULES, "claim", records=claims)


def reasons_table(claims: pd.DataFrame) -> DisplayTable:
    rows = [
        {
            "claim": row["claim"],
            "dataset": row["dataset"],
            "question": question,
            "verdict": row[key],
            "reason": row[REASONS[key]],
            "schedule": row["schedule"],
            "training": SCHEDULE_NAMES[row["schedule"]],
        }
        for row in claims.to_dict("records")
        for key, question in QUESTIONS.items()
        if row[key] not in (EMPTY, NOT_RUN)
    ]
    keys = ["claim", "dataset", "question", "verdict", "reason", "schedule", "training"]
    columns = [
        Column("claim", "Claim"),
        Column("dataset", "Data"),
        Column("training", "Training"),
        Column("question", "Question"),
        Column("verdict", "Verdict"),
        Column("reason", "Reason", "prose"),
    ]
    frame = pd.DataFrame(rows, columns=keys)
    return DisplayTable("reasons", "The reasons for each verdict", frame, columns, [], "claim")


_RULES = [
    f"The claims concern the paper's method, {paper.NUISANCE} and {paper.LEARNER}. Differences are "
    f"paired by repeat, and judged at {verdicts.CONFIDENCE:.0%}. No claim is judged on fewer than "
    f"{verdicts.FEWEST_REPEATS} repeats. A dash marks a claim that involves no baseline, and "
    f'"{verdicts.OTHER_DATA}" a figure that our data cannot be compared with.',
    "Where the paper can be read in several ways, a claim and a figure each get the kindest "
    "reading, and its reason names that. The figure shown is that reading's, so it leans the "
    "paper's way. Showing an advantage allows for the number of readings, by Bonferroni's "
    "correction.",
    "A published figure is reached if ours is better, or if as many repeats as the paper's show "
    "no shortfall beyond chance, which includes the paper's own. For stability the figure is the "
    "error at every value, of which our highest is shown. For a loss it is what its removal "
    "adds to the error.",
    "Coverage is reproduced if its interval reaches the level and rules out a shortfall of "
    f"{verdicts.COVERAGE_SHORTFALL:g}. Selection accuracy counts only in a reading whose coverage "
    "falls no further short than that.",
    "Better, lowest and essential are reproduced if every comparison's interval shows them; lowest "
    "means below each of the eleven baselines, in and out of sample. They are not reproduced if "
    "one comparison rules them out, or if as many repeats as the paper's do not show them.",
    f"Essential: without L_const, an error out of sample rises by over {ESSENTIAL_MARGIN:.0%}. "
    "Where the true δ is known, selection accuracy must also fall by over "
    f"{ESSENTIAL_MARGIN:g}, or the intervals widen by over {ESSENTIAL_MARGIN:.0%}.",
    "Stable, and costs little: √PEHE out (or else the policy risk), coverage and selection "
    "accuracy change by no more than in the paper's own table, plus "
    f"{TOLERANCE:.0%} of the error or {TOLERANCE:g} of a share. The paper states no margins, so "
    "all of these are ours.",
]
