"""``relerr review``: from a plan and a file of outcomes to what the campaign earned."""

from pathlib import Path

from relerr.cli.settings import read_words, source_of
from relerr.core.result_folder import REPORT, REVIEW, ResultFolder

USAGE = """\
Review a campaign: what it earned, whether it kept its promise, whether the rival is better, and
what to do next.

Usage: relerr review plan=FOLDER data=FILE outcome=COLUMN [key=value]

  plan=FOLDER          the out= folder of `relerr plan`, or one that Plan.save wrote
  data=FILE            the outcomes, in any order and any format that `relerr compare` reads
  outcome=COLUMN       the outcome that the model was chosen for, in the same unit
  id=COLUMN            default: the column of the same name as the plan's
  absent=X             the outcome of a row that has none: 0, if the file lists only buyers
  repeats=error        or sum: add up several rows for one ID
  event=COLUMN         if the outcome is a time: 1 where it ended in the event, 0 if censored
  horizon=, target=    as in `relerr compare`; default: those of `relerr select`
  treatment=COLUMN     what was really done; the review counts the rows that departed from the plan
  level=0.9            confidence level; default: that of `relerr select`
  nuisance=stacked     or linear, boosting: the model by which the covariates narrow the ranges
  jobs=N               cores to use (default: all); the result is the same
  out=FOLDER           gets report.html and review.csv; default: review/ in the plan's folder
  sheet=NAME, decimal=point|comma, encoding=NAME     only where the file leaves them open

Example:
  relerr review plan=december data=sales.csv outcome=spend absent=0"""

_REQUIRED = ("plan", "data", "outcome")
_DEFAULTS = {
    **dict.fromkeys([*_REQUIRED, "id", "absent"]),
    "repeats": "error",
    **dict.fromkeys(("event", "horizon", "target", "treatment", "level")),
    "nuisance": "stacked",
    **dict.fromkeys(("jobs", "out", "sheet", "decimal", "encoding")),
}


def main(arguments: list[str]) -> int:
    if not arguments or {"-h", "--help"} & set(arguments):
        print(USAGE)
        return 0
    settings = read_words(arguments, "review", _DEFAULTS, _REQUIRED)
    if settings is None:
        return 0
    source, path = source_of(settings, "data"), Path(settings["plan"])
    assert source is not None

    from relerr.batch.campaigns import ReviewColumns, review_file
    from relerr.campaigns.outcomes import Untidy
    from relerr.render.escaping import plain_text

    untidy = Untidy(settings["absent"], settings["repeats"])
    beside = (path if path.is_dir() else path.parent) / "review"
    folder = ResultFolder(Path(settings["out"] or beside), [source.path])
    options = settings["level"], settings["nuisance"], settings["jobs"]
    columns = ReviewColumns(*(settings[key] for key in ReviewColumns._fields))
    measured = settings["horizon"], settings["target"]
    print(review_file(path, source, columns, measured, untidy, options, folder).summary())
    print(plain_text(f"Wrote {folder.path / REPORT} and {REVIEW}."))
    return 0
