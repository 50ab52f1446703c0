"""The units on the picture. A case names none, so they are SI's, and a note says so."""

import tomllib
from pathlib import Path

_KINEMATIC = {
    "length": "m",
    "time": "s",
    "speed": "m/s",
    "rate": "1/s",
    "viscosity": "m²/s",
    "temperature": "K",
    "energy": "m²/s²",
}


def units_of(folder: Path, dim: int | None) -> dict[str, str]:
    """By the kind of quantity. One that the folder leaves open is missing."""
    try:
        case = tomllib.loads((folder / "case.toml").read_text("utf-8"))
    except (OSError, ValueError):  # the picture is of use without it
        case = {}
    units, dim = dict(_KINEMATIC), dim or len(case.get("flow", {}).get("body_force", ()))
    if case.get("mesh", {}).get("axisymmetric"):  # rates and forces are those of the whole body
        dim = 3
    if dim:
        units["flow rate"] = "m³/s" if dim == 3 else "m²/s"
        units["power"] = "W" if dim == 3 else "W/m"
    if fluid := case.get("fluid"):
        # A case without a density is saved with a density of 1.
        has_density = fluid.get("density", 1) != 1 or any(key.partition("_")[0] == "mu" for key in fluid)
        units["stress"] = "Pa" if has_density else "m²/s²"
        if dim:
            forces = ("N/m", "N") if has_density else ("m³/s²", "m⁴/s²")
            units["force"] = forces[dim == 3]
            units["torque"] = (("N", "N m") if has_density else ("m⁴/s²", "m⁵/s²"))[dim == 3]
    return units


def note_on(units: dict[str, str]) -> str:
    note = "Units are SI. For a case in other consistent units, read its own in their place."
    is_kinematic = units.get("stress", "Pa") != "Pa"
    return note + "\nPressures, stresses and forces are divided by the density." * is_kinematic


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} [{unit}]" if label and unit else label
