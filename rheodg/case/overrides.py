"""Changes to a case by dotted key, as `--set` gives them."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from rheodg.case.boundary import type_keys
from rheodg.case.carried import THERMAL_KEYS
from rheodg.case.fluid import COMMON_KEYS, law_keys, shift_keys, spellings
from rheodg.case.messages import BadKey, shown
from rheodg.case.tables import STEPPING_KEYS, SURFACE_KEYS
from rheodg.case.values import as_flag, key_spelling
from rheodg.runtime.errors import InputError

_PART = r"""(?:"[^"]*"|'[^']*'|[^.="']+)"""
_KEY = rf"{_PART}(?:\.{_PART})*"
_RIVALS = {
    "time.end": ["steady"],
    "time.step": ["courant", "max_step", "steady"],
    "time.courant": ["step", "steady"],
    "mesh.file": ["box", "surface", *SURFACE_KEYS],
    "mesh.box": ["file", "surface", "labels", *SURFACE_KEYS],
    "mesh.surface": ["file", "box"],
    "flow.start_from": ["initial_velocity"],
    "flow.initial_velocity": ["start_from"],
}


def parse_setting(setting: str) -> tuple[str, Any]:
    """Splits KEY=VALUE. The value is TOML, or else a string."""
    match = re.fullmatch(rf"({_KEY})=(.*)", setting, re.DOTALL)
    if not match:
        raise InputError(f"--set {shown(setting)}: write KEY=VALUE, such as method.degree=4")
    with suppress(ValueError, RecursionError):
        (value,) = tomllib.loads(f"value = {match[2]}").values()
        return match[1], value
    return match[1], match[2].strip()


def overridden(data: Mapping[str, Any], overrides: Mapping[str, Any]) -> Mapping[str, Any]:
    """A copy with the changes made. A new value removes the old keys that it rules out."""
    paths = [_path(key) for key in overrides]
    for path, value in zip(paths, overrides.values()):
        data = _with(data, path, 0, value, paths)
    return data


def _holds_names(path: list[str]) -> bool:
    """Whether the table's keys are users' names."""
    match path:
        case (
            ["constants" | "boundary" | "scalar"]
            | ["mesh", "openings"]
            | ["output", "probes" | "lines"]
            | ["boundary", _, "scalars"]
        ):
            return True
    return False


def _path(key: str) -> list[str]:
    if not re.fullmatch(_KEY, key):
        raise InputError(f"{shown(key)} is not a dotted key, such as method.degree")
    path: list[str] = []
    for part in re.findall(_PART, key):
        part = part[1:-1] if part[0] in "\"'" else part.strip()
        path.append(part if _holds_names(path) else key_spelling(part))
    return path


def _with(node: Any, path: list[str], depth: int, value: Any, protected: list[list[str]]) -> Any:
    if depth == len(path):
        return value
    above, key = path[:depth], path[depth]
    if above == ["mesh", "box"] and key.isdecimal() and isinstance(node, Mapping):
        node = [node]  # messages call a single box mesh.box.0
    if isinstance(node, list | tuple) and key.isdecimal():
        if len(key) > 9 or int(key) >= len(node):
            cause = f"the list {'.'.join(above)} has {len(node)} items, numbered from 0"
            raise BadKey(".".join(path), f"cannot be set, since {cause}")
        items = list(node)
        items[int(key)] = _with(items[int(key)], path, depth + 1, value, protected)
        return items
    if isinstance(node, list | tuple) and len(node) == 1:  # a single box, as a result folder's case has it
        return [_with(node[0], path, depth, value, protected)]
    if not isinstance(node, Mapping) or depth > 8:
        raise BadKey(".".join(path), f"cannot be set, since {'.'.join(above)} is not a table")
    table = {str(k) if _holds_names(above) else key_spelling(k): item for k, item in node.items()}
    table[key] = _with(table.get(key, {}), path, depth + 1, value, protected)
    if depth == len(path) - 1 and value is not None:
        for rival in _ruled_out(path, value, list(table)):
            if [*above, rival] not in protected:
                table.pop(rival, None)
    return table


def _ruled_out(path: list[str], value: Any, present: list[str]) -> list[str]:
    with suppress(InputError):  # validation reports a wrong value
        match path:
            case ["fluid", "law"]:
                allowed = law_keys(value) if isinstance(value, str) else COMMON_KEYS
                return [key for key in present if key not in allowed]
            case ["boundary", _, "type"]:
                return [key for key in present if key not in type_keys(value)]
            case ["fluid", key] if key[:2] in ("nu", "mu") or key == "consistency":
                names = spellings("nu_ref" if key == "consistency" else "n" + key[1:])
                return [name for name in names if name != key]
            case ["fluid", "shift", "type"]:
                return [key for key in present if key not in shift_keys(value)]
            case ["boundary", _, key] if key in THERMAL_KEYS[:3]:
                kept = THERMAL_KEYS[2:] if key == THERMAL_KEYS[2] else (key,)
                return [other for other in THERMAL_KEYS if other not in kept]
            case ["time", "steady"] if as_flag(value):
                return list(STEPPING_KEYS)
            case ["method", "convection"] if key_spelling(value) not in ("auto", "linearized"):
                return ["skew_symmetric"]
            case ["solver", "backend"] if key_spelling(value) != "opencl":
                return ["device", "schedule"]
    return _RIVALS.get(".".join(path), [])
