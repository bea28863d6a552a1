"""Writing TOML, for project files and for `--set`."""

from __future__ import annotations

import json
import numbers
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._errors import wrong
from ._server import NotReal, refuse_unit


def document(sections: Mapping[str, Any]) -> str:
    """A line for each entry, since errors quote the line. A list is an array of tables."""
    lines = []
    for name, section in sections.items():
        for table in section if isinstance(section, list) else [section]:
            lines.append(f"[[{name}]]" if isinstance(section, list) else f"[{name}]")
            lines += [*_entries(table), ""]
    return "\n".join(lines)


def key(name: str) -> str:
    if not isinstance(name, str):
        raise wrong(f"the name {name!r} is not a string", "give it a name in quotes")
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else value(name)


def value(given: Any) -> str:
    try:
        refuse_unit(given)
    except NotReal as fault:
        raise wrong(f"{given!r:.60} {fault}", fault.cure) from None
    if isinstance(given, (np.ndarray, np.generic)):
        given = given.tolist()
    if isinstance(given, bool):
        return "true" if given else "false"
    if isinstance(given, int) and abs(given) < 2**63:
        return str(int(given))
    if isinstance(given, numbers.Real):
        return repr(float(given))
    if isinstance(given, os.PathLike):
        given = os.path.abspath(given)
    if isinstance(given, str):
        return json.dumps(given, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(given, Mapping):
        return f"{{ {', '.join(_entries(given))} }}"
    if isinstance(given, (list, tuple, range)):
        return f"[{', '.join(map(value, given))}]"
    raise wrong(
        f"a project cannot hold {given!r:.60}", "give a number, a string, a boolean, a list or a dict"
    )


def _entries(table: Mapping[str, Any]) -> list[str]:
    """None leaves a key out."""
    return [f"{key(name)} = {value(table[name])}" for name in table if table[name] is not None]
