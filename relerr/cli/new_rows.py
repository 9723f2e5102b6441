"""What `relerr predict` and `relerr plan` share: a saved model's terms, and a file of new rows."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from relerr.cli.settings import Settings
from relerr.core.errors import RelerrError

if TYPE_CHECKING:
    from relerr.batch.predictions import NewRows
    from relerr.learners.model import Model
    from relerr.tables.files import Source

_LIMITS = ("budget", "max_spend", "max_treated")
DEFAULTS: Settings = {
    **dict.fromkeys(["model", "data", "id", "cost", "outcome_value", *_LIMITS, "jobs", "out"]),
    "trust": False,
    **dict.fromkeys(("sheet", "decimal", "encoding")),
}


def new_rows(settings: Settings, source: "Source", model: "Model") -> "NewRows":
    """Under the model's terms, but for those that the `settings` replace."""
    from relerr.batch.predictions import NewRows

    terms = model.terms.with_limit(*(settings[key] for key in _LIMITS))
    if settings["cost"] is not None:
        terms = replace(terms, cost=None, cost_columns=settings["cost"])
    if settings["outcome_value"] is not None:
        terms = replace(terms, outcome_value=None, value_column=settings["outcome_value"])
    rows = NewRows(source, model.schema, model.arms, terms, settings["id"] or model.id_column)
    if settings["id"]:
        rows.file.position(settings["id"])  # one that was asked for must be there
    if rows.terms.why_unknown and settings[rows.terms.unknown_role] is not None:
        raise RelerrError(rows.terms.why_unknown)
    return rows


def notes_on_choice(model: Path, selection_id: str | None) -> list[str]:
    """Of the comparison that lies beside the model, if one does."""
    from relerr.results.advice_text import reminders
    from relerr.results.storage import chose_model, read_estimates

    folder = model if model.is_dir() else model.parent
    try:
        estimates = read_estimates(folder)
    except RelerrError:
        return []
    if not chose_model(estimates, folder, selection_id):
        return [
            f"The comparison in {folder} is not known to be the one that chose this model, so do "
            "not take its report for this model's."
        ]
    return [f"The comparison in {folder} {each}" for each in reminders(estimates)]
