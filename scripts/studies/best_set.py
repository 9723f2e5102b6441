"""How often the best set names and holds the best candidate, written into docs/inference.md.

python -m scripts.studies.best_set    # about a core-minute
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from relerr.core.sample import Sample
from relerr.core.threads import one_thread
from relerr.inference.candidate import Candidate
from relerr.inference.pairs import Pairwise
from relerr.inference.scores import sample_scores
from relerr.nuisance.protocol import Nuisances
from scripts.pages.generated_docs import markdown_table, replace_section

ROWS, NOISE = 1_000, 0.3
CLEAR_GAP, NEAR_TIE = 2.5, 0.05
PAGE = Path(__file__).parents[2] / "docs" / "inference.md"


def best_noise(gap: float) -> float:
    """The noise at which a candidate is `gap` standard errors ahead of one with NOISE."""
    noises = np.linspace(0, NOISE, 10_000)
    variances = 2 * (noises**4 + NOISE**4) + 4 * (noises**2 + NOISE**2) * 0.25
    return float(
        noises[np.argmin(np.abs((NOISE**2 - noises**2) / np.sqrt(variances / ROWS) - gap))]
    )


def one_draw(noises: np.ndarray, rng: np.random.Generator) -> tuple[int, ...]:
    """The best set in a trial with true nuisances, whose scores' noise has the variance 0.25."""
    effect, treatment = rng.normal(size=ROWS), rng.integers(2, size=ROWS)
    sample = Sample(effect[:, None], treatment, rng.normal(treatment * effect, 0.25))
    scores = sample_scores(sample, Nuisances(np.zeros(ROWS), effect, np.full(ROWS, 0.5)))
    candidates = [Candidate(rng.normal(effect, noise)[None], scores) for noise in noises]
    return Pairwise(candidates).best.members


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=1_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--page", type=Path, default=PAGE)
    arguments, table = parser.parse_args(), []
    rng = np.random.default_rng(arguments.seed)
    for count in (3, 5, 10):
        with one_thread():
            clear, tied = (
                [one_draw(noises, rng) for _ in range(arguments.draws)]
                for noises in (
                    np.r_[best_noise(gap), [NOISE] * (count - 1)] for gap in (CLEAR_GAP, NEAR_TIE)
                )
            )
        events = {
            f"Named at a gap of {CLEAR_GAP} errors": [each == (0,) for each in clear],
            "Held at a near tie": [0 in each for each in tied],
            "Wrong winner there": [len(each) == 1 and 0 not in each for each in tied],
        }
        table.append({"Candidates": count} | {k: f"{np.mean(v):.3f}" for k, v in events.items()})
    text = f"{markdown_table(pd.DataFrame(table))}\n\n{arguments.draws:,} draws of each."
    print(text)
    replace_section(arguments.page, "best set", text)


if __name__ == "__main__":
    main()
