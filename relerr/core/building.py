"""Objects from the ``_target_`` specs of YAML files, in Hydra's notation but without its import."""

import inspect
from collections.abc import Mapping
from functools import partial
from pkgutil import resolve_name
from typing import Any

from relerr.core.errors import RelerrError

_HANDED_DOWN = ("seed", "random_state", "jobs")
_DIRECTIVES = ("_target_", "_args_", "_partial_", "_recursive_", "_convert_")


def build(spec: Mapping[str, Any], **offered: object) -> Any:
    """The object that `spec` describes, with the `offered` arguments that it takes but lacks.

    Seeds and `jobs` reach nested ``_target_`` objects too.
    """
    try:
        constructor = _constructor(spec, offered)
    except Exception as error:  # a user's module or class may raise anything
        raise RelerrError(f"Cannot build {spec['_target_']}: {error}") from error
    return constructor()


def target_modules(spec: object) -> list[str]:
    """The module of every ``_target_`` in `spec`."""
    if isinstance(spec, list):
        return [module for item in spec for module in target_modules(item)]
    if not isinstance(spec, dict):
        return []
    own = [_target(spec["_target_"]).__module__] if "_target_" in spec else []
    return own + target_modules(list(spec.values()))


def _constructor(spec: Mapping[str, Any], offered: Mapping[str, object]) -> partial[Any]:
    target = _target(spec["_target_"])
    arguments = spec.get("_args_", [])
    settings = {key: value for key, value in spec.items() if key not in _DIRECTIVES}
    if spec.get("_recursive_", True):
        handed_down = {name: offered[name] for name in _HANDED_DOWN if name in offered}
        arguments, settings = _built([arguments, settings], handed_down)
    try:
        accepted = inspect.signature(target).parameters.keys()
    except ValueError:  # built-in types have no signature
        return partial(target, *arguments, **settings)
    wanted = {name: offered[name] for name in accepted & offered.keys() if spec.get(name) is None}
    return partial(target, *arguments, **settings | wanted)


def _built(value: Any, offered: Mapping[str, object]) -> Any:
    if isinstance(value, list):
        return [_built(item, offered) for item in value]
    if not isinstance(value, dict):
        return value
    if "_target_" not in value:
        return {key: _built(item, offered) for key, item in value.items()}
    constructor = _constructor(value, offered)
    return constructor if value.get("_partial_") else constructor()


def _target(path: str) -> Any:
    try:
        return resolve_name(path)
    except AttributeError:
        # resolve_name hides why a submodule failed to import; naming the module shows it.
        return resolve_name(":".join(path.rsplit(".", 1)))
