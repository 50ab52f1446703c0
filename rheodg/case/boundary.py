"""The [boundary.NAME] tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self, get_type_hints

from pydantic import PlainSerializer, PlainValidator, ValidationInfo, model_validator

from rheodg.case.expressions import parse
from rheodg.case.messages import BadKey, at
from rheodg.case.values import (
    Condition,
    Context,
    Flag,
    Formula,
    NonNegative,
    Number,
    Positive,
    ScalarField,
    Table,
    VectorField,
    as_file,
    as_keyword,
    as_source,
    context,
    keyword,
    refuse_unknown,
)
from rheodg.case.waveform import SUFFIXES, read_waveform
from rheodg.codegen.symbols import TIME
from rheodg.runtime.schemes import problem

_REQUIRED = object()
# type: its keys and their defaults. None is left to the exact solution, or to `Case.to_toml`.
TYPES: dict[str, dict[str, Any]] = {
    "velocity": {"velocity": None},
    "wall": {},
    "outflow": {"pressure": None, "backflow_stabilization": None},
    "traction": {"traction": None, "pressure": None},
    "symmetry": {},
    "flow-rate": {"flow_rate": _REQUIRED, "period": None, "profile": problem.Inflow.profile},
    "windkessel": {
        "proximal_resistance": _REQUIRED,
        "capacitance": _REQUIRED,
        "distal_resistance": _REQUIRED,
        "distal_pressure": problem.Windkessel.distal_pressure,
        "initial_pressure": problem.Windkessel.initial_pressure,
        "backflow_stabilization": None,
    },
}


def type_keys(kind: object) -> list[str]:
    """The keys of a boundary table of this type."""
    return ["type", "where", *TYPES[as_keyword(kind, TYPES)]]


@dataclass(frozen=True, eq=False)
class WaveformFile:
    source: str
    samples: problem.Waveform

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WaveformFile) and self.source == other.source


def _flow_rate(value: object, info: ValidationInfo) -> Formula | WaveformFile:
    if isinstance(value, Path) or (isinstance(value, str) and value.strip().lower().endswith(SUFFIXES)):
        path = as_file(value, context(info).folder)
        return WaveformFile(str(path), read_waveform(path))
    source = as_source(value)
    return Formula(source, parse(str(source), context(info).constants, [TIME]))


FlowRate = Annotated[Formula | WaveformFile, PlainValidator(_flow_rate), PlainSerializer(lambda v: v.source)]


class Boundary(Table):
    type: str
    where: Condition | None = None
    velocity: VectorField | None = None
    traction: VectorField | None = None
    pressure: ScalarField | None = None
    flow_rate: FlowRate | None = None
    period: Positive | None = None
    profile: Annotated[str, keyword(get_type_hints(problem.Inflow)["profile"])] | None = None
    proximal_resistance: NonNegative | None = None
    capacitance: NonNegative | None = None
    distal_resistance: Positive | None = None
    distal_pressure: Number | None = None
    initial_pressure: Number | None = None
    backflow_stabilization: Flag | None = None

    @classmethod
    def prepare(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        if "type" not in table:
            refuse_unknown(table, cls.known_keys())
            raise BadKey("type", f"is missing; choose from {', '.join(TYPES)}")
        with at("type"):
            kind = as_keyword(table["type"], TYPES)
        for key in table:
            owners = [other for other in TYPES if key in TYPES[other]]
            if owners and kind not in owners:
                raise BadKey(key, f"belongs to type {' or '.join(owners)}, not {kind}; change one of the two")
        refuse_unknown(table, type_keys(kind))
        table = {**TYPES[kind], **table, "type": kind}
        for key, value in table.items():
            if value is _REQUIRED:
                raise BadKey(key, f"is missing; a {kind} boundary needs it")
        return table

    @model_validator(mode="after")
    def _fits_period(self) -> Self:
        if self.profile == "womersley" and self.period is None:
            raise BadKey("period", "is missing; a Womersley profile needs the period of the flow rate")
        if isinstance(self.flow_rate, WaveformFile) and self.period is not None:
            times = self.flow_rate.samples.times
            if (span := times[-1] - times[0]) > self.period * (1 + 1e-9):
                cause = f"is {self.period:g}, but the waveform's times span {span:g}"
                raise BadKey("period", f"{cause}; keep one period in the file, in the case's unit of time")
        return self

    def stabilizes_backflow(self, has_exact: bool) -> bool:
        if self.backflow_stabilization is not None:
            return self.backflow_stabilization
        return "backflow_stabilization" in TYPES[self.type] and not has_exact
