"""One colour for each method, in every figure of every run."""

from collections.abc import Iterable
from zlib import crc32

from relerr.render.style import BLUE, GREEN, GREY, ORANGE, PINK, SKY

# A nuisance and the learner that is built on it share a colour.
_COLOURS = {
    "constrained": BLUE,
    "pair_average": BLUE,
    "stacked": ORANGE,
    "ensemble": ORANGE,
    "fit_on_test": SKY,
    "pair_average_on_test": SKY,
    "linear": GREEN,
    "linear_on_train": "#80CFB9",
    "boosting": PINK,
    "boosting_on_train": "#E6BCD3",
    "oracle": GREY,
    "constant_effect": "#C5C7CC",
    "random": "#C5C7CC",
    "treat_all": "#5B626C",
    "treat_none": "#3E444C",
    "linear_dml": "#637939",
    "sparse_dml": "#B5CF6B",
    "causal_forest": "#2E7D32",
    "x_learner": "#8C6D31",
    "s_learner": "#E7CB94",
    "tarnet": "#393B79",
    "dragonnet": "#6B6ECF",
    "drcfr": "#9C9EDE",
    "scigan": "#843C39",
    "descn": "#D6616B",
    "escfr": "#7B4173",
    "r_loss": "#17A2B0",
    "plug_in": "#BCBD22",
    "factual": "#8C564B",
    "qini": "#9467BD",
}
_SPARE = (
    "#E41A1C", "#6A3D9A", "#00CED1", "#A65628", "#FF1493", "#7FBF00",
    "#F0E442", "#004D40", "#FF8A65", "#1A237E", "#B388FF", "#880E4F",
)  # fmt: skip


def method_colours(methods: Iterable[str]) -> dict[str, str]:
    """A user's method gets a colour by its name, or the next one if that is taken in the figure."""
    names = {method: _plain_name(method) for method in methods}
    colours = dict(_COLOURS)
    for name in sorted(set(names.values()) - colours.keys()):
        start = crc32(name.encode(errors="replace")) % len(_SPARE)
        in_turn = _SPARE[start:] + _SPARE[:start]
        colours[name] = next((each for each in in_turn if each not in colours.values()), in_turn[0])
    return {method: colours[name] for method, name in names.items()}


def _plain_name(method: str) -> str:
    """A criterion takes its nuisance's colour, and so does a sweep's "nuisance + learner"."""
    return method.removeprefix("relative_error_").partition(" + ")[0]
