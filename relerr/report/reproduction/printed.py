"""Our figures beside those that the paper prints, and the margins that its tables imply."""

import math
from collections.abc import Collection

from relerr.report import paper
from relerr.report.measures import SHARES, TITLES
from relerr.report.paper import as_number
from relerr.report.reproduction.readings import Reading
from relerr.report.reproduction.verdicts import Contrast

# Of an error, a tolerance is this fraction; of a share, it is absolute.
TOLERANCE = 0.1


def beside_printed(
    reading: Reading, measure: str, row: str | None = None, name: str | None = None, part: str = ""
) -> list[Contrast]:
    """Our `name` minus the paper's `row`, both by default its method; empty if none is printed."""
    share = measure in SHARES
    method = paper.NUISANCE if share else paper.LEARNER
    printed = paper.published(reading.dataset, part or ("nuisances" if share else "accuracy"))
    cells = printed[
        (printed["measure"] == measure)
        & (printed["row"].map(as_number) == as_number(row or method))
    ]
    whose = f"here − published at {row}" if part else f"here − published {row or ''}"
    return [
        Contrast.with_printed(
            f"{reading.title(measure)}, {whose.strip()}",
            reading.values(measure, name),
            cell.value,
            cell.sd,
            paper.REPEATS[reading.dataset],
            sign=1 if share else -1,
        )
        for cell in cells.itertuples()
    ]


def harm_beside_printed(without: Reading, full: Reading, measure: str, large: bool) -> Contrast:
    """What taking a loss away adds to an error here, minus what it adds in the paper.

    The paper's point is that the harm is `large`, or else that it is small.
    """
    printed = paper.published(full.dataset, "ablation").set_index(["row", "measure"])["value"]
    return Contrast.with_printed(
        f"Change in {TITLES[measure][0].lower()}{TITLES[measure][1:]}, here − published",
        without.values(measure) - full.values(measure),
        printed[without.run.setting["recipe"], measure] - printed["default", measure],
        math.nan,
        paper.REPEATS[full.dataset],
        sign=1 if large else -1,
    )


def allowed_change(
    dataset: str, part: str, measure: str, rows: Collection[object], reference: object
) -> float:
    """The largest change that the paper's table shows and calls small, plus the tolerance.

    Without the tolerance, an exact copy of the paper's table would fail half the time.
    """
    printed = paper.published(dataset, part).query("measure == @measure")
    values = dict(zip(printed["row"].map(as_number), printed["value"], strict=True))
    largest = max(abs(value - values[reference]) for row, value in values.items() if row in rows)
    return float(TOLERANCE + largest / (1 if measure in SHARES else values[reference]))


def printed_figure(dataset: str, measure: str, row: str | None = None) -> float:
    share = measure in SHARES
    cells = paper.published(dataset, "nuisances" if share else "accuracy")
    row = row or (paper.NUISANCE if share else paper.LEARNER)
    return float(cells.loc[(cells["row"] == row) & (cells["measure"] == measure), "value"].item())


def printed_baselines(dataset: str) -> list[str]:
    rows = paper.published(dataset, "accuracy")["row"].unique()
    return [name for name in rows if name != paper.LEARNER]


def is_comparable(dataset: str, measure: str) -> bool:
    """On Twins, √PEHE is mostly the cohort's own noise, and our cohort is not the paper's."""
    return dataset != "twins" or not measure.startswith("pehe")
