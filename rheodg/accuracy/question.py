"""What all levels of a run must share, for their results to be compared."""

import json
import re
import tomllib
from pathlib import Path

from rheodg.case.model import Case
from rheodg.runtime.errors import InputError


def question(case: Case) -> dict[str, str]:
    """The tables that all levels share, by name. Files may have moved, so their folders are left out."""
    tables = tomllib.loads(case.to_toml())
    tables["time"] = {key: tables["time"].get(key) for key in ("end", "order", "steady")}
    tables["flow"] = tables["flow"] | {"start_from": None}
    tables["output"] = {key: tables["output"][key] for key in ("probes", "forces", "wall_shear")}
    names = "constants", "fluid", "flow", "exact", "boundary", "time", "output"
    return {name: re.sub(r'"/[^"]*/', '"', json.dumps(tables.get(name), sort_keys=True)) for name in names}


def check_same_question(saved: dict[str, str], case: Case, path: Path) -> None:
    for name, table in question(case).items():
        if saved[name] != table:
            raise InputError(
                f"{path}: the levels so far had another [{name}], so their results cannot be compared.\n"
                "Start again with --overwrite, or remove method.accuracy to go on with the last run alone."
            )
