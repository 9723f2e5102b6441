"""Why our figures can differ from the paper's. Every number here is computed from the runs."""

import math

from relerr.experiments.reproduction import PAPER, WARM, schedule_of
from relerr.experiments.results import Run
from relerr.render.table import decimals_for, number_text
from relerr.report import paper
from relerr.report.measures import estimator_scores, score_intervals

METHODS = (
    f"The paper's method (its Ours) is {paper.LEARNER} for effects and {paper.NUISANCE} for "
    "intervals. ensemble and stacked are relerr's own."
)
SCHEDULE_NAMES = {PAPER: "the paper's", WARM: "warm start (ours)"}
TRAINED = {PAPER: "trained as the paper says", WARM: "with our warm start"}
OF_RANKING = (
    "The rank is by mean √PEHE out, or by policy risk out where the effects are unknown. Errors "
    "that agree to three decimals share a rank, and neighbours may differ only by chance.",
    f"Seconds: the median CPU time of one fit and its predictions, on one thread. {paper.LEARNER} "
    "needs its candidates as well, whose time is not counted.",
)
_OF_ACCURACY = {
    "ihdp": [
        "IHDP is the first NPCI realisation with fresh noise in each repeat. The baselines are "
        "relerr's implementations, not the paper's code; scigan and descn are adaptations."
    ],
    "twins": [
        "We could not obtain the paper's Twins file. Ours is another cohort of the same size, and "
        "√PEHE there is mostly the cohort's own noise: compare each row with constant_effect, not "
        "with the paper's level."
    ],
    "jobs": [
        "The paper's policy risks stand beside the column that follows its formula. "
        "Most survey controls are employed, so the all-rows risk is lower; the paper's "
        "figures may have been computed that way."
    ],
    "ihdp100": [
        "IHDP-100 is the field's standard set of realisations, and is not in the paper. A few with "
        "very large effects dominate the mean, hence the medians."
    ],
}
_OF_SWEEPS = {
    "ablation": [
        "no_cross_entropy is the paper's L_wls & L_const, and no_constraint its L_wls & L_ce."
    ],
    "recipes": [
        "default: our warm start. as_printed: the paper's signed weight, whose loss has no lower "
        "bound. cold_train: the paper's schedule, with the weight |d|. cold_test: the same, fitted "
        "on the test rows that it scores. cold_regularised: cold_train with our weight decay and "
        "cheaper slack. sign_split: the default with heads that also read sign(d)·Φ. Under every "
        "recipe, pair_average is fitted on the training rows."
    ],
}
_OF_WARM_ABLATION = (
    "warm_start_only takes no step of the paper's loss. With our warm start, the other rows begin "
    "at that fitted network, so a missing loss does less harm; L_ce is taken out of it too."
)


def of_accuracy(run: Run) -> list[str]:
    paired = [
        name for name in run.config["estimators"] if name not in run.config.get("unpaired", [])
    ]
    pairs = len(paired) * (len(paired) - 1) // 2
    trained = TRAINED[schedule_of(run)]
    averaged = f"{trained.capitalize()}, {paper.LEARNER} averages over {pairs} pairs of candidates."
    return [METHODS, *_OF_ACCURACY[run.config["dataset"]["name"]], averaged]


def of_sweep(part: str, run: Run) -> list[str]:
    candidates = (
        f"Here {paper.LEARNER} averages over the pairs of {', '.join(run.config['estimators'])} "
        "alone, so its errors can differ from those in the main tables."
    )
    own = [_why_rho_is_flat(run)] if part == "sensitivity_rho" else _OF_SWEEPS.get(part, [])
    if part == "ablation" and schedule_of(run) == WARM:
        own = [*own, _OF_WARM_ABLATION]
    return [candidates, *own]


def _why_rho_is_flat(run: Run) -> str:
    network = run.config["network"]
    threshold = network["slack_cost"] * math.sqrt(2 * network["width"])
    return (
        f"In theory these rows are flat. Once ρ ≥ c·√(2m), which is {threshold:.2g} here (c: the "
        "slack's cost; m: the width of Φ), the best slack equals the violation, and L_const is c "
        "times its 1-norm whatever ρ is. Any difference between the rows comes from the optimiser, "
        "which stops before the slack is at its best."
    )


def of_selection(run: Run) -> list[str]:
    """How far apart the paper's three candidates are, and what the oracle makes of them."""
    scores = paper.among_candidates(score_intervals(run))
    oracle = scores[scores["nuisance"] == "oracle"]
    dataset = run.config["dataset"]["name"]
    if oracle.empty:
        return []
    errors = [estimator_scores(run, name)["pehe_out"].mean() for name in paper.CANDIDATES]
    printed = paper.published(dataset, "accuracy").query("measure == 'pehe_out'")
    theirs = printed.loc[printed["row"].isin(paper.CANDIDATES), "value"]
    gap = paper.among_candidates(run.pairs)["true_delta"].abs().median()
    return [
        "How often a valid interval names a winner depends on the gap between two candidates, "
        "relative to how much their predictions disagree. No candidate in this table was weakened "
        "to set them apart.",
        f"On {dataset} the three candidates' √PEHE out runs from {min(errors):.3f} to "
        f"{max(errors):.3f} [{theirs.min():.3f} to {theirs.max():.3f}], the median true |δ| is "
        f"{number_text(gap, decimals_for(gap))}, and the oracle names the true winner in "
        f"{oracle['selection_accuracy'].mean():.0%} of comparisons.",
    ]
