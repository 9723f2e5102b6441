"""A model that `select` chose has its terms. Under others, another policy would be judged."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from relerr.core.follow_up import Endpoint
from relerr.decisions.terms import Terms
from relerr.learners.model import Model
from relerr.scoring.options import Options


def with_saved_terms(
    candidates: Mapping[str, Any], options: Options, columns: dict[str, Any]
) -> tuple[Options, dict[str, Any], bool]:
    """The models' own terms, if a decision is judged and the call gives none; and whether so."""
    models = list(_with_terms(candidates).values())
    given = [columns["cost"], columns["outcome_value"]]
    given += [options.budget, options.max_spend, options.max_treated]
    if not (models and options.judged_by.judges_decisions) or any(x is not None for x in given):
        return options, columns, False
    terms, arms = models[0].terms, models[0].arms
    settings = terms.as_settings()
    if terms.vary or any(each.terms.as_settings() != settings for each in models):
        return options, columns, False
    if isinstance(settings.get("cost"), list):
        settings["cost"] = dict(zip(arms.treated, settings["cost"], strict=True))
    columns = columns | {role: settings.pop(role, None) for role in ("cost", "outcome_value")}
    if terms.max_spend or terms.max_treated:
        settings["audience"] = options.audience or terms.audience
    return replace(options, **settings), columns, True


def messages_on_saved_terms(
    candidates: Mapping[str, Any], used: Terms, options: Options, are_adopted: bool
) -> tuple[list[str], list[str]]:
    """Warnings and notes. It is a warning if terms are lacking where they bear on the verdict."""
    warnings: list[str] = []
    notes: list[str] = []
    settings = used.as_settings()
    for name, model in _with_terms(candidates).items():
        own = model.terms.as_settings()
        chosen = f"{name!r} was chosen with {_in_words(own)}"
        if are_adopted and own == settings:
            notes.append(f"{chosen}, so those terms are used here.")
        elif own != settings:
            is_decided = options.judged_by.judges_decisions or bool(settings)
            is_lacking = bool(own.keys() - settings.keys())
            (warnings if is_decided and is_lacking else notes).append(
                f"{chosen}, and is judged here with {_in_words(settings)}. To judge the policy "
                "that it follows, give those terms with criterion=policy."
            )
    for name, model in _models_among(candidates).items():
        if model.recommendation and model.recommendation.tested:
            (warnings if options.judged_by.judges_decisions or settings else notes).append(
                f"{name!r} treats only rows like those that it was tested on, but is judged here "
                "by its effects on every row. To judge its own picks, give "
                "relerr.Rule(model.treat(X)) with criterion=policy."
            )
    return warnings, notes


def warnings_on_endpoints(candidates: Mapping[str, Any], options: Options) -> list[str]:
    """A model of one horizon's effects predicts something else than another's."""
    used = options.horizon and Endpoint(options.target, options.horizon).settings
    found = []
    for name, model in _models_among(candidates).items():
        advice = model.recommendation
        if advice and advice.endpoint and advice.endpoint.settings != used:
            found.append(
                f"{name!r} was chosen for a time to an event with {advice.endpoint.settings}, and "
                f"is judged here with {used or 'no event='}. Its effects are on another outcome "
                "than this one. To judge them, give event= with those settings."
            )
    return found


def _models_among(candidates: Mapping[str, Any]) -> dict[str, Model]:
    """A `Selection` holds its model."""
    found = {name: getattr(each, "_model", each) for name, each in candidates.items()}
    return {name: each for name, each in found.items() if isinstance(each, Model)}


def _with_terms(candidates: Mapping[str, Any]) -> dict[str, Model]:
    """The models that have terms of their own."""
    models = _models_among(candidates)
    return {name: each for name, each in models.items() if each.terms.as_settings()}


def _in_words(settings: Mapping[str, Any]) -> str:
    def text(key: str, value: Any) -> str:
        if value is None:
            return f"each row's own {key}"
        return f"{key}={value:.12g}" if isinstance(value, float) else f"{key}={value}"

    return ", ".join(text(*each) for each in settings.items()) or "no cost and no limit"
