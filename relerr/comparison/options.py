"""The choices that a comparison leaves open, checked before any data is touched."""

from dataclasses import dataclass
from importlib import import_module
from numbers import Integral, Real

from relerr.errors import require, unknown_name
from relerr.inference.scores import POPULATIONS
from relerr.nuisance.protocol import NuisanceModel

# Imported on use, so that the light models don't wait for torch.
_NUISANCE_CLASSES = {
    "stacked": ("relerr.nuisance.stack.stacked", "Stacked"),
    "constrained": ("relerr.nuisance.network.constrained", "Constrained"),
    "linear": ("relerr.nuisance.plugin", "Linear"),
    "boosting": ("relerr.nuisance.plugin", "Boosting"),
}


@dataclass(frozen=True)
class Options:
    nuisance: str
    population: str
    level: float
    seed: int

    def __post_init__(self) -> None:
        if not isinstance(self.nuisance, str) or self.nuisance not in _NUISANCE_CLASSES:
            raise unknown_name("nuisance", self.nuisance, _NUISANCE_CLASSES)
        if self.population not in POPULATIONS:
            raise unknown_name("population", self.population, POPULATIONS)
        is_share = isinstance(self.level, Real) and 0 < self.level < 1
        require(is_share, "level", self.level, "between 0 and 1, such as 0.9")
        is_count = isinstance(self.seed, Integral) and self.seed >= 0
        require(is_count, "seed", self.seed, "a whole number, 0 or more")

    def nuisance_model(self) -> NuisanceModel:
        module, name = _NUISANCE_CLASSES[self.nuisance]
        return getattr(import_module(module), name)()
