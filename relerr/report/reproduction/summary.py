"""The half page that opens a reproduction. Its figures and its comparisons come from the runs.

It speaks only of what was run, and only the paper's schedule gives a verdict on the paper.
"""

import pandas as pd

from relerr.experiments.reproduction import DATASETS, PAPER, WARM, Runs
from relerr.report.reproduction.claims import (
    CONSTRAINT,
    COVERAGE,
    CROSS_ENTROPY,
    LOWEST,
    LOWEST_PEHE,
    LOWEST_RISK,
    SELECTION,
    STABLE,
    Claim,
)
from relerr.report.reproduction.evidence import Evidence
from relerr.report.reproduction.verdicts import (
    NOT_REACHED,
    NOT_REPRODUCED,
    NOT_RUN,
    REACHED,
    REPRODUCED,
    TOO_FEW,
)
from relerr.report.tables import in_words

_ERRORS = (LOWEST_PEHE, LOWEST_RISK)
# What is said of a claim where it holds, and where it does not.
_WORDS = {
    CONSTRAINT: (
        "The constraint L_const is essential on {}.",
        "The constraint is not shown to be essential on {}.",
    ),
    CROSS_ENTROPY: (
        "Removing L_ce costs little on {}.",
        "Removing L_ce costs more than in the paper on {}.",
    ),
    COVERAGE: (
        "By the kindest reading, the intervals keep their level on {}.",
        "The intervals cover less often than their level on {}.",
    ),
    SELECTION: (
        "The network names the better model more often than linear and boosting nuisances on {}.",
        "The network is not shown to name the better model more often than linear and boosting "
        "nuisances on {}.",
    ),
}


def summary(runs: Runs, claims: pd.DataFrame) -> list[str]:
    """The headline, and a paragraph each for what holds, what does not, and what we add."""
    judged, evidence = claims[claims["schedule"] == PAPER], Evidence(runs)
    paragraphs = {
        "What holds": [*_findings(judged, evidence, REPRODUCED), *evidence.of_widths()],
        "What does not hold here": [
            *_findings(judged, evidence, NOT_REPRODUCED),
            *evidence.of_the_letter(),
        ],
        "The published figures": _figures(judged, evidence),
        "What our own changes add": [*evidence.of_our_changes(), *_spared(claims)],
    }
    found = [f"{title}. {' '.join(texts)}" for title, texts in paragraphs.items() if texts]
    return [_headline(judged, runs), *found, *_left_open(judged)]


def _headline(judged: pd.DataFrame, runs: Runs) -> str:
    if runs and all(part.schedule != PAPER for part in runs):
        return (
            "These runs give no verdict on the paper, as they use our warm start in place of its "
            "training. Add the paper's with relerr reproduce schedule=paper and the same out=."
        )
    if (judged["verdict"] == NOT_RUN).all():
        return "These runs test none of the paper's claims."
    if not judged["verdict"].isin([REPRODUCED, NOT_REPRODUCED]).any():
        return "These runs have too few repeats for a verdict on the paper."
    sentences = []
    needed, unneeded = (_where(judged, CONSTRAINT, each) for each in (REPRODUCED, NOT_REPRODUCED))
    if needed:
        rest = f", though that is not shown on {_names(unneeded)}" if unneeded else ""
        sentences.append(f"needs its constraint on {_names(needed)}, as the paper claims{rest}.")
    elif unneeded:
        sentences.append(f"is not shown to need its constraint on {_names(unneeded)}.")
    for outcome, words in ((NOT_REACHED, "a higher error than"), (REACHED, "as low an error as")):
        if where := [
            each for claim in _ERRORS for each in _where(judged, claim, outcome, "figure")
        ]:
            sentences.append(f"has {words} published on {_names(where)}.")
    if not sentences:
        return "The network was trained as the paper says, and these are the findings."
    return "Trained as the paper says, the network " + " It ".join(sentences)


def _findings(judged: pd.DataFrame, evidence: Evidence, outcome: str) -> list[str]:
    sentences, holds = [], outcome == REPRODUCED
    for claim, (if_it_holds, if_not) in _WORDS.items():
        if where := _where(judged, claim, outcome):
            sentences.append((if_it_holds if holds else if_not).format(_names(where)))
            rows = judged[judged["claim"] == claim.statement].set_index("dataset")
            for dataset in where:
                sentences += evidence.of_claim(claim, dataset, rows["reading"][dataset], holds)
    return sentences + _stability(judged, outcome) + _learner(judged, outcome)


def _stability(judged: pd.DataFrame, outcome: str) -> list[str]:
    """Settings that fare alike share a clause."""
    settings: dict[str, list[str]] = {}
    for claim in STABLE:
        if where := _where(judged, claim, outcome):
            settings.setdefault(_names(where), []).append(
                claim.statement.removeprefix("Stable in ")
            )
    clauses = [f"in {in_words(names)} on {where}" for where, names in settings.items()]
    degree = "about as stable as" if outcome == REPRODUCED else "less stable than"
    return [f"The results are {degree} the paper's {'; and '.join(clauses)}."] if clauses else []


def _learner(judged: pd.DataFrame, outcome: str) -> list[str]:
    """A data set's measure is named only where its two measures fare differently."""
    measures: dict[str, list[str]] = {}
    for claim in LOWEST:
        for dataset in _where(judged, claim, outcome):
            measures.setdefault(DATASETS[dataset], []).append(
                claim.statement.removeprefix("Lowest ")
            )
    if not measures:
        return []
    where = [name if len(own) > 1 else f"{name} (in {own[0]})" for name, own in measures.items()]
    verb = "beats" if outcome == REPRODUCED else "is not shown to beat"
    return [f"The paper's learner {verb} all the baselines, as we tune them, on {in_words(where)}."]


def _figures(judged: pd.DataFrame, evidence: Evidence) -> list[str]:
    sentences = []
    compared = judged[judged["figure"].isin([REACHED, NOT_REACHED])]
    for row in compared[compared["claim"].isin([each.statement for each in _ERRORS])].itertuples():
        sentences += evidence.of_error(row.dataset)
    for row in compared[compared["claim"] == SELECTION.statement].itertuples():
        verb = "is reached, within chance" if row.figure == REACHED else "is not reached"
        ours = evidence.of_selection_figure(row.dataset, row.value, row.figure_reading)
        sentences.append(
            f"On {DATASETS[row.dataset]} the selection accuracy of {row.value_paper:.0%} {verb}: "
            f"we have {ours}."
        )
    return sentences


def _spared(claims: pd.DataFrame) -> list[str]:
    """Where the paper's training needs the constraint, and our warm start is not shown to."""
    cold, warm = (claims[claims["schedule"] == each] for each in (PAPER, WARM))
    needed = _where(cold, CONSTRAINT, REPRODUCED)
    where = [each for each in _where(warm, CONSTRAINT, NOT_REPRODUCED) if each in needed]
    if not where:
        return []
    return [f"From the warm start, the constraint is not shown to be essential on {_names(where)}."]


def _left_open(judged: pd.DataFrame) -> list[str]:
    rows = judged[judged["verdict"] == TOO_FEW]
    if rows.empty or not judged["verdict"].isin([REPRODUCED, NOT_REPRODUCED]).any():
        return []
    claims = [
        f'"{claim}" on {_names(list(own["dataset"]))}'
        for claim, own in rows.groupby("claim", sort=False)
    ]
    return [f"There are too few repeats to judge {'; '.join(claims)}."]


def _where(judged: pd.DataFrame, claim: Claim, outcome: str, column: str = "verdict") -> list[str]:
    """The data sets on which a claim has this outcome."""
    return list(
        judged["dataset"][(judged["claim"] == claim.statement) & (judged[column] == outcome)]
    )


def _names(datasets: list[str]) -> str:
    return in_words([DATASETS[name] for name in datasets])
