"""A resumed case goes on as the checkpoint's run did, whatever has become of the defaults since."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rheodg.case.model import Case

FIRST_METHOD = {"scheme": "splitting", "convection": "linearized", "viscosity": "linearized"}


def was_split(saved: dict[str, Any]) -> bool:
    return bool(saved.get("split", True))  # the first release always split, and does not say so


def has_first_defaults(saved: dict[str, Any] | None) -> bool:
    """Those of the first release: no `auto`, and a Newtonian profile on every inlet."""
    return bool(saved and saved.get("first_defaults", True))


def as_it_ran(saved: dict[str, Any], case: Case) -> Case:
    changes: dict[str, Any] = {}
    if was_split(saved) and case.mesh.file and "split" not in case.mesh.model_fields_set:
        changes["mesh.split"] = True
    if has_first_defaults(saved):
        named = case.method.model_fields_set
        changes |= {f"method.{key}": value for key, value in FIRST_METHOD.items() if key not in named}
    case = case.changed(changes) if changes else case
    if not has_first_defaults(saved):
        return case
    inlets = {
        name: table.model_copy(update={"profile": "newtonian"})
        for name, table in case.boundary.items()
        if table.type == "flow-rate" and table.profile == "developed"
    }
    return case.model_copy(update={"boundary": case.boundary | inlets})
