"""A comparison's folder: result.json, pairs.csv and report.html."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relerr import __version__
from relerr.core.errors import RelerrError
from relerr.core.files import WriteError, check_writable, write_together
from relerr.decisions.advice import Advice
from relerr.decisions.rule import TreeRule
from relerr.inference.statistics import Interval
from relerr.results.estimates import Estimates
from relerr.results.frames import pairs_frame
from relerr.results.records import Band, PairResult, Subgroup
from relerr.results.summary import summary_text

FORMAT = "relerr comparison"
FORMAT_VERSION = 3
RESULT, PAIRS, REPORT = "result.json", "pairs.csv", "report.html"
_DERIVED_KEYS = ("format", "format_version", "relerr_version", "winner", "files")


def check_destination(folder: Path) -> None:
    """An earlier comparison may be replaced, but no other file."""
    check_writable(folder)
    taken = [name for name in (RESULT, PAIRS, REPORT) if os.path.lexists(folder / name)]
    if taken:
        try:
            _document(folder / RESULT)
        except RelerrError as error:
            raise WriteError(
                f"{folder / taken[0]} exists and is not from an earlier comparison. "
                "Choose another folder, or move that file."
            ) from error


def write_estimates(
    estimates: Estimates, folder: Path, further: Mapping[str, bytes] | None = None
) -> None:
    """`further` maps the names of other files to their contents; all appear together."""
    from relerr.render.escaping import csv_text
    from relerr.results.page import report_page

    check_destination(folder)
    files = (recorded_files(folder) or {}) | {
        name: digest(content) for name, content in (further or {}).items()
    }
    derived = (FORMAT, FORMAT_VERSION, __version__, estimates.verdict.winner, files)
    document = dict(zip(_DERIVED_KEYS, derived, strict=True)) | estimates.flat()
    contents: dict[
        str, str | bytes
    ] = {  # result.json goes first, as it marks the folder as a comparison's
        RESULT: json.dumps(document, indent=1, allow_nan=False, default=_fields) + "\n",
        PAIRS: csv_text(pairs_frame(estimates)),
        REPORT: report_page(estimates),
    }
    write_together(folder, contents | dict(further or {}))


def recorded_files(folder: Path) -> dict[str, str] | None:
    """The `digest` of each further file that relerr wrote there. None if there is no record."""
    try:
        files = _document(folder / RESULT).get("files")
    except RelerrError:
        return None
    return files if isinstance(files, dict) else None


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_estimates(path: Path) -> Estimates:
    """From a folder, or from its result.json."""
    path = path / RESULT if path.is_dir() else path
    document = _document(path)
    if document.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise RelerrError(
            f"{path} has format version {document.get('format_version')}, and this relerr reads "
            f"up to version {FORMAT_VERSION}. Upgrade relerr."
        )
    try:
        estimates = _estimates({key: document[key] for key in document.keys() - _DERIVED_KEYS})
        summary_text(estimates)  # reads nearly every value, so damage shows here
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        raise RelerrError(f"{path} is damaged ({error}). Run the comparison again.") from error
    return estimates


def _fields(record: Any) -> dict[str, Any]:
    return record.flat() if isinstance(record, Estimates) else vars(record)


def _estimates(values: dict[str, Any]) -> Estimates:
    """Earlier versions lack fields that have defaults, which say that they are not known."""

    def interval(stored: list[float] | None) -> Interval | None:
        return None if stored is None else Interval(*stored)

    def advice(stored: dict[str, Any]) -> Advice:
        lifts = (Interval(*stored[key]) for key in ("lift", "rule_lift"))
        return Advice(stored["action"], stored["simplest"], stored["share"], *lifts)

    typed: dict[str, Any] = {
        "pairs": [PairResult(**pair) for pair in values["pairs"]],
        "models": {
            name: {measure: interval(stored) for measure, stored in measures.items()}
            for name, measures in values.get("models", {}).items()
        },
        "curves": {
            kind: {name: Band(**curve) for name, curve in curves.items()}
            for kind, curves in values.get("curves", {}).items()
        },
        "average_effect": interval(values.get("average_effect")),
        "treat_everyone": interval(values.get("treat_everyone")),
        "subgroups": [
            Subgroup(**each | {"effect": Interval(*each["effect"])})
            for each in values.get("subgroups", [])
        ],
        "rule": values.get("rule") and TreeRule.from_dict(values["rule"]),
        "advice": values.get("advice") and advice(values["advice"]),
        "arms": [_estimates(arm) for arm in values.get("arms", [])],
        "overlap": values.get("overlap") and _estimates(values["overlap"]),
    }
    return Estimates.from_flat(values | typed)


def _document(path: Path) -> dict:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise RelerrError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise RelerrError(f"{path} is not valid JSON. Run the comparison again.") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise RelerrError(f"{path} is not the result of a comparison.")
    return document
