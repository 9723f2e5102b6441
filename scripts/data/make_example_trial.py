"""Write data/example_trial.csv: a simulated trial of a drug, with the days until death.

Run: python -m scripts.data.make_example_trial
"""

import numpy as np
import pandas as pd

from relerr.core.paths import BUILTIN_DATA_DIR

ROWS = 1500


def main() -> None:
    """The drug mostly helps those with the marker. Patients enter over four years, and the old
    drop out more often."""
    rng = np.random.default_rng(0)
    age, stage = rng.normal(62, 10, ROWS).round().astype(int), rng.integers(1, 4, ROWS)
    marker, drug = rng.random(ROWS) < 0.4, rng.permutation(ROWS) % 2
    risk = 0.03 * (age - 62) + 0.5 * (stage - 2) - drug * (0.1 + 0.7 * marker)
    death = 2200 * rng.weibull(1.2, ROWS) * np.exp(-risk / 1.2)
    dropout = rng.exponential(12_000, ROWS) * np.exp(-0.03 * (age - 62))
    last_seen = np.minimum(rng.uniform(1200, 2660, ROWS), dropout)
    columns = {
        "patient_id": [f"P{number:04}" for number in range(1, ROWS + 1)],
        "age": age,
        "sex": rng.choice(["female", "male"], ROWS),
        "stage": np.array(["I", "II", "III"])[stage - 1],
        "marker": np.where(marker, "positive", "negative"),
        "drug": drug,
        "days": np.ceil(np.minimum(death, last_seen)).astype(int),
        "died": (death <= last_seen).astype(int),
    }
    path = BUILTIN_DATA_DIR / "example_trial.csv"
    pd.DataFrame(columns).to_csv(path, index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
