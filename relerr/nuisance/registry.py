"""The nuisance models by name. A file in conf/nuisance is all that registers one."""

from collections.abc import Mapping

import yaml

from relerr.core.building import build
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.paths import CONF_DIR
from relerr.nuisance.protocol import NuisanceModel


def nuisance_model(name: object) -> NuisanceModel:
    """The model for users' rows: one by name, or `{"outcome": ..., "propensity": ...}` learners.

    A name gives the class that its file names, without the file's arguments, which are the paper's.
    """
    if isinstance(name, Mapping):
        from relerr.nuisance.own_learners import OwnLearners

        return OwnLearners.of(name)
    if hasattr(name, "fit"):
        raise RelerrError(
            "Say what the learner is for: nuisance={'outcome': regressor, 'propensity': "
            "classifier}. Either may be left out."
        )
    files = {path.stem: path for path in sorted(CONF_DIR.glob("nuisance/*.yaml"))}
    del files["oracle"]  # it reads a benchmark's truth
    if not isinstance(name, str) or name not in files:
        raise unknown_name("nuisance", name, files)
    target = yaml.safe_load(files[name].read_bytes())["_target_"]
    model: NuisanceModel = build({"_target_": target}, check_train=True)
    return model
