"""A comparison's folder: result.json, report.html, and its tables as CSV files."""

import json
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from relerr import __version__
from relerr.core.errors import RelerrError
from relerr.core.files import WriteError, read_json_object
from relerr.core.result_folder import (
    EFFECTS,
    FORMAT_OF,
    LIST,
    MODEL,
    MODELS,
    PAIRS,
    POLICIES,
    PREDICTIONS,
    REPORT,
    RESULT,
    SUBGROUPS,
    ResultFolder,
    digest,
)
from relerr.criteria import NAMES
from relerr.decisions.records import Recommendation
from relerr.decisions.rule import TreeRule
from relerr.inference.statistics import Interval
from relerr.results.estimates import Estimates
from relerr.results.frames import models_frame, pairs_frame, policies_frame, subgroups_frame
from relerr.results.records import ArmOutcome, Band, Observed, PairResult, Subgroup, SurvivalCurve
from relerr.results.summary import summary_text

FORMAT_VERSION = 4
_DERIVED_KEYS = ("format", "format_version", "relerr_version", "winner", "files")
# Before relerr wrote these, programs saved their own under the same names, and in the same folder.
# So a file that is in the way is kept, and does not stop the rest from being written.
_TABLES = {MODELS: models_frame, POLICIES: policies_frame, SUBGROUPS: subgroups_frame}
log = logging.getLogger(__name__)


def check_destination(
    folder: ResultFolder, is_selection: bool, further: Iterable[str] = ()
) -> None:
    """An earlier result may be replaced, but not so that its model is left with a stranger's."""
    folder.check([RESULT, PAIRS, REPORT, *further])
    if not is_selection and folder.document(RESULT).get("fitted_here") and folder.document(MODEL):
        raise WriteError(
            f"{folder.path} holds a saved model and the comparison that chose it, which would be "
            "lost. Choose another folder."
        )


def write_estimates(
    estimates: Estimates, folder: ResultFolder, further: Mapping[str, bytes] | None = None
) -> None:
    """`further` maps the names of other files to their contents; all appear together."""
    from relerr.render.escaping import csv_text
    from relerr.results.page import report_page

    further = further or {}
    check_destination(folder, estimates.choice.fitted_here, further)
    files = {name: digest(content) for name, content in further.items()}
    if not further and _is_stored(estimates, folder):
        files, outdated = folder.recorded(), []
    else:
        outdated = [name for name in (EFFECTS, PREDICTIONS, LIST) if name not in further]
    tables = {
        name: csv_text(frame_of(estimates)).encode()
        for name, frame_of in _TABLES.items()
        if folder.is_free(name)
    }
    files |= {name: digest(content) for name, content in tables.items()}
    derived = (FORMAT_OF[RESULT], FORMAT_VERSION, __version__, estimates.verdict.winner, files)
    document = dict(zip(_DERIVED_KEYS, derived, strict=True)) | estimates.flat()
    contents = {  # result.json goes first, as it marks the folder as a comparison's
        RESULT: _as_json(document),
        PAIRS: csv_text(pairs_frame(estimates)),
        REPORT: report_page(estimates),
    }
    folder.write({**contents, **tables, **further}, outdated)
    for name in _TABLES:
        if name not in tables:
            log.warning(
                "%s was left as it is, as it is an input or a file of your own. To get this "
                "result's table, move that file or choose another folder.",
                folder.path / name,
            )


def chose_model(estimates: Estimates, folder: Path, selection_id: str | None) -> bool:
    """Whether these estimates, from `folder`, are those of the selection that made its model."""
    if selection_id is not None:
        return estimates.choice.selection_id == selection_id
    return ResultFolder(folder).is_recorded(MODEL)  # as the command of release 0.3.0 wrote them


def read_estimates(path: Path) -> Estimates:
    """From a folder, or from its result.json."""
    path = path / RESULT if os.path.isdir(path) else path
    document = _document(path)
    if document.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise RelerrError(
            f"{path} has format version {document.get('format_version')}, and this relerr reads "
            f"up to version {FORMAT_VERSION}. Upgrade relerr."
        )
    if (criterion := document.get("criterion", NAMES[0])) not in NAMES:
        raise RelerrError(f"{path} was judged by criterion={criterion}, which this relerr lacks.")
    try:
        values = {key: document[key] for key in document.keys() - _DERIVED_KEYS}
        estimates = _estimates(values, document.get("relerr_version"))
        summary_text(estimates)  # reads nearly every value, so damage shows here
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        raise RelerrError(f"{path} is damaged ({error}). Run the comparison again.") from error
    return estimates


def _is_stored(estimates: Estimates, folder: ResultFolder) -> bool:
    """Saving a selection again, for a newer page say, must not cost it its tables."""
    try:
        is_selection = estimates.choice.fitted_here
        return is_selection and _as_json(read_estimates(folder.path)) == _as_json(estimates)
    except RelerrError:
        return False


def _as_json(value: Any) -> str:
    return json.dumps(value, indent=1, allow_nan=False, default=_fields) + "\n"


def _fields(record: Any) -> dict[str, Any]:
    return record.flat() if isinstance(record, Estimates) else vars(record)


def _estimates(values: dict[str, Any], saved_by: str | None) -> Estimates:
    """Earlier versions lack fields that have defaults, which say that they are not known."""

    def interval(stored: list[float] | None) -> Interval | None:
        return None if stored is None else Interval(*stored)

    def advice(stored: dict[str, Any]) -> Any:
        return stored if "action" in stored else Recommendation.from_dict(stored)

    def observed(stored: list[Any] | None) -> Observed | None:
        return None if stored is None else Observed(*stored)

    def subgroup(stored: dict[str, Any]) -> Subgroup:
        parts: dict[str, Any] = {key: observed(stored.get(key)) for key in ("control", "treated")}
        parts["effect"] = Interval(*stored["effect"])
        return Subgroup(**stored | parts)

    def arm_outcome(stored: dict[str, Any]) -> ArmOutcome:
        parts: dict[str, Any] = {"observed": observed(stored["observed"])}
        parts["curve"] = stored["curve"] and SurvivalCurve(**stored["curve"])
        return ArmOutcome(**stored | parts)

    typed: dict[str, Any] = {
        "release": values.get("release", saved_by),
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
        "subgroups": list(map(subgroup, values.get("subgroups", []))),
        "by_arm": list(map(arm_outcome, values.get("by_arm", []))),
        "raw_effect": interval(values.get("raw_effect")),
        "rule": values.get("rule") and TreeRule.from_dict(values["rule"]),
        "advice": values.get("advice") and advice(values["advice"]),
        "arms": [_estimates(arm, saved_by) for arm in values.get("arms", [])],
        "overlap": values.get("overlap") and _estimates(values["overlap"], saved_by),
    }
    return Estimates.from_flat(values | typed)


def _document(path: Path) -> dict:
    try:
        document = read_json_object(path)
    except OSError as error:
        raise RelerrError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise RelerrError(f"{path} is not valid JSON. Run the comparison again.") from error
    if document.get("format") != FORMAT_OF[RESULT]:
        raise RelerrError(f"{path} is not the result of a comparison.")
    return document
