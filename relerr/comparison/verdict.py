"""The verdict in plain words: the sentences that the terminal, the notebook and the page share."""

from collections.abc import Sequence

from relerr.comparison.estimates import Estimates, Interval, PairResult
from relerr.comparison.options import MEASURE_OF
from relerr.render.numbers import interval, number, percent

TITLES = {
    "gain": "gain",
    "slope": "slope",
    "qini": "Qini",
    "autoc": "AUTOC",
    "policy_value": "policy value",
}
_BEST_AT = {"error": "", "qini": " at ranking", "autoc": " at ranking", "policy": " to act on"}
_DOES = {
    "error": "predicts the effect",
    "qini": "ranks the rows",
    "autoc": "ranks the rows",
    "policy": "chooses whom to treat",
}
_MOST_NAMES = 8


def headline(estimates: Estimates) -> str:
    level, leader = f"at the {percent(estimates.level)} level", estimates.leader
    if len(estimates.candidates) == 1:
        beats = "beats" if estimates.beat_constant else "is not shown to beat"
        return f"{leader} {beats} a constant effect, {level}."
    scope = " over all arms" if estimates.arms else ""
    if estimates.winner is not None:
        rank = "better" if len(estimates.candidates) == 2 else "the best"
        return f"{leader} is {rank}{_BEST_AT[estimates.criterion]}{scope}, {level}."
    could = f"{join(estimates.best_set, 'or')} could be the best{_BEST_AT[estimates.criterion]}"
    return f"No single winner{scope} {level}: {could}."


def explanation(estimates: Estimates, is_usable: bool = True) -> list[str]:
    """By how much, whether any candidate is good, and what to do if the data can't tell."""
    sentences = [*_margin_sentences(estimates, is_usable), *_against_constant(estimates)]
    for arm in estimates.arms:
        sentences.append(f"{arm.treated} against {arm.control}: {headline(arm)}")
    for each in (estimates, *estimates.arms):
        if each.overlap is not None:
            whose = "both arms" if each is estimates else f"{each.treated} and {each.control}"
            answer = " ".join([headline(each.overlap), *_margin_sentences(each.overlap)[:1]])
            sentences.append(f"Where {whose} occur (population=overlap): {answer}")
    return sentences


def average_effect(estimates: Estimates) -> list[str]:
    effects = [
        with_interval(each.average_effect) + (f" for {each.treated}" if estimates.arms else "")
        for each in estimates.arms or [estimates]
        if each.average_effect is not None
    ]
    return [f"The average effect is {join(effects, 'and')}."] if effects else []


def least_confounding(estimates: Estimates) -> float | None:
    """The strength of a hidden confounder that could put one of the leader's leads in doubt."""
    return min((each.interval_robustness_value or 0 for each in _leads(estimates)), default=None)


def most_fragile_rival(estimates: Estimates) -> str:
    """The candidate over which the lead is put in doubt by `least_confounding`."""
    pair = min(_leads(estimates), key=lambda pair: pair.interval_robustness_value or 0)
    return _margin(pair, estimates.leader)[3]


def _leads(estimates: Estimates) -> list[PairResult]:
    """Only where the propensity was estimated: a randomised treatment has no confounder."""
    return [
        pair
        for pair in estimates.pairs_of(estimates.leader)
        if estimates.clip is not None
        and _margin(pair, estimates.leader)[1] > 0
        and pair.interval_robustness_value is not None
    ]


def hidden_confounding(estimates: Estimates) -> list[str]:
    leader, undecided = estimates.leader, least_confounding(estimates)
    if undecided is None:
        return []
    pair = min(_leads(estimates), key=lambda pair: pair.robustness_value or 0)
    scale = ""
    if estimates.strongest_covariate is not None:
        scale = (
            f" For comparison, the strongest covariate, {estimates.strongest_covariate}, has a "
            f"strength of {estimates.covariate_strength:.1%} over all rows."
        )
    return [
        f"To erase the lead over {_margin(pair, leader)[3]}, a hidden confounder must explain at "
        f"least {pair.robustness_value:.1%} of the remaining variation in the treatment or the "
        f"outcome. At {undecided:.1%}, the interval of a lead could already reach 0. The outcome's "
        "share is measured on the rows where the two models disagree, so a confounder that acts "
        f"only on those could be weaker overall.{scale}"
    ]


def lead_meaning(estimates: Estimates) -> str:
    side = "lower" if estimates.criterion == "error" else "higher"
    return (
        f"The lead is how much {side} the {_loss(estimates)} of the one ahead is. Each interval "
        "is for its pair alone."
    )


def assumptions(estimates: Estimates) -> str:
    unseen = "on these rows" if estimates.folds is None else "on the fold that it predicts"
    if estimates.fitted_here:
        return "This assumes no hidden confounding."
    return (
        f"This assumes no hidden confounding, and that no candidate was fitted or tuned {unseen}."
    )


def basis(estimates: Estimates) -> str:
    """What the comparison rests on."""
    parts = [f"{estimates.rows:,} evaluation rows ({estimates.treated_rows:,} treated)"]
    if estimates.clusters is not None:
        parts.append(f"{estimates.clusters:,} clusters")
    if estimates.weighted:
        parts.append("sampling weights")
    if estimates.train_rows:
        parts.append(f"{estimates.train_rows:,} training rows")
    if estimates.folds is not None:
        parts.append(f"predictions out of {estimates.folds} folds")
    parts.append(f"{estimates.nuisance} nuisances")
    parts.append("known propensity" if estimates.clip is None else "estimated propensity")
    if estimates.population == "overlap":
        parts.append("errors weighted by e(1 - e)")
    if estimates.better == "lower":
        parts.append("a lower outcome being better")
    return f"Based on {', '.join(parts)}."


def covariate_list(estimates: Estimates) -> str:
    return f"Covariates ({len(estimates.covariates)}): {', '.join(estimates.covariates) or 'none'}."


def with_interval(found: Interval | None) -> str:
    return "-" if found is None else f"{number(found.estimate)} ({interval(found.low, found.high)})"


def join(names: Sequence[str], word: str) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 2], f"{len(names) - _MOST_NAMES + 2} others"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"


def _loss(estimates: Estimates) -> str:
    if estimates.criterion != "error":
        return TITLES[MEASURE_OF[estimates.criterion]]
    return f"{'overlap-weighted' if estimates.population == 'overlap' else 'mean'} squared error"


def _margin_sentences(estimates: Estimates, is_usable: bool = True) -> list[str]:
    leader = estimates.leader
    margins = sorted(_margin(pair, leader) for pair in estimates.pairs_of(leader))
    if not margins:
        return []
    contested = [each for each in margins if each[3] in estimates.best_set] or margins
    lead, low, high, rival = contested[0]
    if lead < 0:  # each pair has its own nuisances, so the leader can trail in one
        low, high = -high, -low
    side = "lower" if (lead >= 0) == (estimates.criterion == "error") else "higher"
    count = len(estimates.candidates)
    pair = next(each for each in estimates.pairs_of(leader) if _margin(each, leader)[3] == rival)
    is_widened = high - low > 1.001 * (pair.ci_high - pair.ci_low)
    allowing = f", widened for {count} candidates" * (count > 2 and is_widened)
    gap = f"is {side} by {number(abs(lead))} ({interval(low, high)}{allowing})"
    amount = f"Compared with {rival}, its {_loss(estimates)} {gap}."
    if estimates.winner is not None:
        if lead > 0 and low > 0:
            does = _DOES[estimates.criterion]
            return [f"It {does} better than {rival}: its {_loss(estimates)} {gap}."]
        return [amount, *_ruled_out_by(estimates, rival)]
    twins = [each[3] for each in contested if each[:3] == (0, 0, 0)]
    if twins:
        same = {"error": "predictions", "policy": "policy"}.get(estimates.criterion, "order")
        sentences = [f"{join([leader, *twins], 'and')} give the same {same}: keep one."]
    else:
        sentences = [f"{leader} scored best, but its lead could be chance. {amount}"]
    ruled_out = [name for name in estimates.candidates if name not in estimates.best_set]
    if ruled_out:
        sentences.append(f"Ruled out: {join(ruled_out, 'and')}.")
    if estimates.rows_to_decide is not None and is_usable:
        rows = int(float(f"{estimates.rows_to_decide:.2g}"))
        average = ", and averaging the candidates that remain is a safe choice"
        until = f" Until then, {leader} is the best guess"
        until += f"{average if estimates.criterion == 'error' else ''}."
        sentences.append(  # a selection says what to use in its own words
            f"If the gaps are as estimated, roughly {rows:,} evaluation rows would decide it; "
            f"there are {estimates.rows:,}.{'' if estimates.blend else until}"
        )
    return sentences


def _ruled_out_by(estimates: Estimates, name: str) -> list[str]:
    """A gap to a similar candidate can be clear where the larger one to the leader is not."""
    margins = (_margin(pair, name) for pair in estimates.pairs_of(name))
    better = [rival for _, _, high, rival in margins if high < 0]
    return (
        [f"{name} is ruled out, as it is shown to trail {join(better, 'and')}."] if better else []
    )


def _against_constant(estimates: Estimates) -> list[str]:
    beating = estimates.beat_constant
    if beating is None:
        return []
    if len(estimates.candidates) == 1:
        measure = MEASURE_OF[estimates.criterion]
        found = estimates.models[estimates.leader][measure]
        return [f"Its {TITLES[measure]} is {with_interval(found)}."]
    has_constant = estimates.fitted_here and "constant" in estimates.candidates
    own = estimates.models.get(estimates.leader, {}).get(MEASURE_OF[estimates.criterion])
    is_worse = own is not None and own.high < 0
    if has_constant and not is_worse and bool(beating) == ("constant" in estimates.best_set):
        # That learner was fitted without each fold, so its test can fall on the other side.
        return ["Whether any candidate beats a constant effect is a close call."]
    if not beating:
        return ["No candidate is shown to beat a constant effect, the same for everyone."]
    if len(beating) == len(estimates.candidates):
        return ["Every candidate beats a constant effect."]
    others = "" if estimates.leader in beating else f"; {estimates.leader} is not shown to"
    return [f"{join(beating, 'and')} beat{'s' * (len(beating) == 1)} a constant effect{others}."]


def _margin(pair: PairResult, leader: str) -> tuple[float, float, float, str]:
    """How much lower the leader's loss is, the interval of that, and the rival."""
    low, high = pair.deciding_interval
    if pair.first == leader:
        return -pair.delta, -high, -low, pair.second
    return pair.delta, low, high, pair.first
