"""Write data/example.csv: a simulated coupon campaign with three models' predicted effects.

The models are fitted on other simulated customers. Run: python -m scripts.data.make_example
"""

import numpy as np
import pandas as pd
from econml.dml import CausalForestDML, LinearDML
from econml.metalearners import TLearner
from scipy.special import expit
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from relerr.core.paths import BUILTIN_DATA_DIR

TRAINING_ROWS, EVALUATION_ROWS = 3000, 2000
REGIONS = ["north", "south", "east", "west"]


def customers(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Regulars get more coupons, but the young and the lapsed respond to them most."""
    age = rng.integers(18, 76, rows)
    region = rng.choice(REGIONS, rows)
    member = rng.random(rows) < 0.4
    visits = rng.poisson(3 + 2 * member)
    days_away = rng.integers(1, 121, rows)
    coupon = rng.random(rows) < expit(0.15 * (visits - 4) + 0.4 * member - 0.3)
    usual = 40 + 3 * visits + 8 * member + 0.15 * age - 0.05 * days_away + 4 * (region == "west")
    effect = 1 + 9 * expit((35 - age) / 3) + 8 * np.exp(-(((days_away - 60) / 22) ** 2))
    return pd.DataFrame(
        {
            "age": age,
            "region": pd.Categorical(region, REGIONS),
            "member": member,
            "visits": visits,
            "days_since_visit": days_away,
            "coupon": coupon.astype(int),
            "spend": (usual + coupon * effect + rng.normal(0, 7, rows)).round(2),
        }
    )


def features(table: pd.DataFrame) -> np.ndarray:
    return pd.get_dummies(table.drop(columns=["coupon", "spend"]), drop_first=True).to_numpy(float)


def models() -> dict:
    nuisances = {
        "model_y": GradientBoostingRegressor(random_state=0),
        "model_t": make_pipeline(StandardScaler(), LogisticRegression()),
        "discrete_treatment": True,
        "random_state": 0,
    }
    return {
        "causal_forest": CausalForestDML(min_samples_leaf=20, n_jobs=1, **nuisances),
        "linear_dml": LinearDML(**nuisances),
        "t_learner": TLearner(models=RandomForestRegressor(min_samples_leaf=3, random_state=0)),
    }


def main() -> None:
    rng = np.random.default_rng(0)
    train, evaluation = customers(TRAINING_ROWS, rng), customers(EVALUATION_ROWS, rng)
    table = evaluation.assign(member=np.where(evaluation["member"], "yes", "no"))
    table.insert(0, "customer_id", [f"C{number:05}" for number in range(1, len(table) + 1)])
    for name, model in models().items():
        model.fit(train["spend"].to_numpy(), train["coupon"].to_numpy(), X=features(train))
        table[name] = model.effect(features(evaluation)).round(3)
    table.to_csv(BUILTIN_DATA_DIR / "example.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
