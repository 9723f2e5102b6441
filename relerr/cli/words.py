"""key=value words as people type them. Hydra's quotes and escapes work; nothing is interpolated."""

import os
import re
from collections.abc import Collection
from typing import Any

from relerr.core.errors import RelerrError, unknown_name

_QUOTED = re.compile(r"""\s*(['"])((?:\\.|(?!\1)[^\\])*)\1\s*(?=,|$)""", re.DOTALL)
_QUOTED_PART = re.compile(_QUOTED.pattern.replace("(?=,|$)", "(?=[,:}]|$)"), re.DOTALL)
_PAIR = re.compile(
    r"""(?P<name>(['"])(?:\\.|(?!\2)[^\\])*\2\s*|(?!['"])(?:\\.|[^:\\])*):(?P<value>.*)""",
    re.DOTALL,
)
_ESCAPE = re.compile(r"\\([ ,=:()\[\]{}]|\$(?=\{))")
_WINDOWS_START = re.compile(r"([A-Za-z]:|\.{1,2}|~)\\")
_OPENING, _CLOSING = "([{", ")]}"


def split_words(arguments: list[str], keys: Collection[str], command: str) -> dict[str, str]:
    """Each key's text. A list or mapping that the shell split at its spaces is joined again."""
    words: dict[str, str] = {}
    open_list = None
    for argument in arguments:
        key, equals, text = argument.partition("=")
        key = key.lstrip("+")
        if open_list and not (equals and key in keys):
            key, text = open_list, f"{words[open_list]} {argument}"
        elif not equals or key.startswith("-"):
            raise RelerrError(
                f"{argument!r} is not a key=value setting. Use no dashes, and quote a value that "
                f"has spaces, as in 'out=my results'. See `relerr {command} -h`."
            )
        elif key not in keys:
            raise unknown_name("setting", key, keys)
        elif key in words:
            hint = " Quote a value in braces, or the shell splits it." if ":" in text else ""
            raise RelerrError(f"{key}= is given twice. Give it once.{hint}")
        words[key] = text
        open_list = key if _is_open(text) else None
    return words


def _is_open(text: str) -> bool:
    return text[:1] in ("[", "{") and text.count(text[0]) > text.count(
        _CLOSING[_OPENING.index(text[0])]
    )


def single_value(text: str) -> str:
    """Without its quotes or escapes. What has other backslashes is a Windows path, and stays."""
    quoted = _QUOTED.fullmatch(text)
    if quoted:
        return re.sub(r"""\\(['"]|\$(?=\{))""", r"\1", quoted[2])
    is_path = _WINDOWS_START.match(text) or "\\" in _ESCAPE.sub("", text)
    return text if is_path else _ESCAPE.sub(r"\1", text)


def path_value(text: str) -> str:
    """On Windows every backslash parts two folders, as in runs\\(new)."""
    is_literal = os.path.exists(text) or (os.sep == "\\" and not _QUOTED.fullmatch(text))
    return text if is_literal else single_value(text)


def list_value(key: str, text: str) -> list[str]:
    """The items of [a,b] or a,b. A comma within quotes or brackets belongs to its item."""
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    elif text.startswith("[") and _is_open(text):
        raise RelerrError(f"The list in {key}= has no closing bracket.")
    return list(map(single_value, _items(text)))


def mapping_value(key: str, text: str, form: str, depth: int = 1) -> dict[str, Any]:
    """{name:value,...}, nested up to `depth`. At depth 2, `name` is short for name:name."""
    text = text.strip()
    found: dict[str, Any] = {}
    fault = RelerrError(
        f"Cannot read {text!r} in {key}=. Write '{key}={form}', and put a name that has a comma, "
        "a colon or a brace in double quotes."
    )
    if depth == 0 or not text.endswith("}"):
        raise fault
    for item in _items(text[1:-1], mapping=True):
        pair = _PAIR.fullmatch(item)
        if pair is None and depth == 1:
            raise fault
        name, value = (pair["name"].strip(), pair["value"].strip()) if pair else (item, item)
        name = single_value(name)
        if not name or not value:
            raise fault
        if name in found:
            raise RelerrError(f"{key}= has {name!r} twice. Give it once.")
        nested = value.startswith("{")
        found[name] = mapping_value(key, value, form, depth - 1) if nested else single_value(value)
    if not found:
        raise fault
    return found


def _items(text: str, mapping: bool = False) -> list[str]:
    items = _split(text, _OPENING, mapping) or _split(text, "", mapping) or []
    return [item.strip() for item in items if item.strip()]


def _split(text: str, opening: str, mapping: bool) -> list[str] | None:
    """None if a bracket is left open, as in a name that was cut short."""
    items, start, position, depth = [], 0, 0, 0
    while position < len(text):
        may_quote = position == start or (mapping and text[position - 1] in "{,:")
        if may_quote and (quoted := (_QUOTED_PART if mapping else _QUOTED).match(text, position)):
            position = quoted.end()
            continue
        letter = text[position]
        if letter == "\\":
            position += 1
        elif letter in opening:
            depth += 1
        elif letter in _CLOSING:
            depth = max(depth - 1, 0)
        elif letter == "," and depth == 0:
            items.append(text[start:position])
            start = position + 1
        position += 1
    return None if depth else [*items, text[start:]]
