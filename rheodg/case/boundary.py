"""The [boundary.NAME] tables."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from rheodg.case.carried import Exchanging
from rheodg.case.conditions import TYPES, keys_of
from rheodg.case.expressions import parse
from rheodg.case.messages import BadKey, at, shown
from rheodg.case.values import (
    Condition,
    Context,
    Flag,
    Formula,
    NonNegative,
    Number,
    Positive,
    ScalarField,
    VectorField,
    as_file,
    as_keyword,
    as_list,
    as_source,
    as_table,
    context,
    keyword,
    refuse_unknown,
)
from rheodg.case.walls import Rotation, Slip
from rheodg.case.waveform import SIMVASCULAR, SUFFIXES, Columns, is_simvascular, read_waveform
from rheodg.codegen.language.symbols import TIME
from rheodg.runtime.boundaries.condition import Value
from rheodg.runtime.boundaries.waveform import Waveform
from rheodg.runtime.errors import InputError

NO_MEAN = 1e-3  # a mean below this share of a waveform's mean magnitude cannot be scaled
DRAINING = 0.1  # and one that takes out less may be an oscillation about zero


def type_keys(kind: object) -> list[str]:
    """The keys of a boundary table of this type."""
    return ["type", "where", *keys_of(as_keyword(kind, TYPES)), *Exchanging.known_keys()]


@dataclass(frozen=True)
class WaveformFile:
    path: Path
    columns: Columns | None
    is_table: bool  # given as { file = ... }, not by its name alone
    samples: Waveform = field(compare=False)

    @property
    def source(self) -> str | dict[str, Any]:
        if self.columns:
            return {"file": str(self.path), "columns": list(self.columns)}
        return {"file": str(self.path)} if self.is_table else str(self.path)

    def means(self, period: float | None) -> tuple[float, float]:
        """Of the flow rate and, roughly, of its magnitude."""
        return self.samples.mean(period), Waveform(self.samples.times, np.abs(self.samples.values)).mean(
            period
        )


def _flow_rate(value: object, info: ValidationInfo) -> Formula | WaveformFile:
    folder, columns = context(info).folder, None
    if isinstance(value, Mapping):
        table = as_table(value)
        refuse_unknown(table, ["file", "columns"])
        if "file" not in table:
            raise BadKey("file", "is missing; give the waveform's path")
        with at("columns"):
            columns = _columns(table["columns"]) if "columns" in table else None
        with at("file"):
            path = as_file(table["file"], folder)
    elif isinstance(value, Path) or str(value).strip().lower().endswith((*SUFFIXES, SIMVASCULAR)):
        path = as_file(value, folder)
    else:
        source = as_source(value)
        try:
            return Formula(source, parse(str(source), context(info).constants, [TIME]))
        except InputError:
            if not os.path.isfile(folder / str(source)):
                raise
        path = as_file(source, folder)
    return WaveformFile(path, columns, isinstance(value, Mapping), read_waveform(path, columns))


def _columns(value: object) -> Columns:
    columns = tuple(column.strip() if isinstance(column, str) else column for column in as_list(value))
    are_valid = all(c if isinstance(c, str) else type(c) is int and 0 < c < 10**6 for c in columns)
    if not are_valid or len(columns) != 2 or columns[0] == columns[1]:
        raise InputError(
            "must be the time's column and the flow rate's, by number from 1 or by header, "
            f'such as [1, 3] or ["time", "ICA"], not {shown(value)}'
        )
    return columns


FlowRate = Annotated[Formula | WaveformFile, PlainValidator(_flow_rate), PlainSerializer(lambda v: v.source)]
_READERS: dict[Any, Any] = {
    Value.NUMBER: Number,
    Value.POSITIVE: Positive,
    Value.NON_NEGATIVE: NonNegative,
    Value.FLAG: Flag,
    Value.SCALAR_FIELD: ScalarField,
    Value.VECTOR_FIELD: VectorField,
    Value.FLOW_RATE: FlowRate,
    Value.ROTATION: Rotation,
    Value.SLIP: Slip,
}


def _with_all_keys() -> Any:
    """A table has the keys of every type. Those of other types than its own are None."""
    values: dict[str, Any] = {}
    for name, key in (pair for kind in TYPES for pair in keys_of(kind).items()):
        if values.setdefault(name, key.value) != key.value:
            raise TypeError(
                f"Two types of boundary take different kinds of value for {name}: rename one key."
            )
    fields: dict[str, Any] = {"type": (str, ...), "where": (Condition | None, None)}
    for name, value in values.items():
        reader = _READERS.get(value) or Annotated[str, keyword(value)]
        fields[name] = reader | None, Field(None, validate_default=True)
    return create_model("Keys", __base__=Exchanging, **fields)


_Keys: Any = _with_all_keys()


class Boundary(_Keys):
    @classmethod
    def prepare(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        if "type" not in table:
            refuse_unknown(table, cls.known_keys())
            raise BadKey("type", f"is missing; choose from {', '.join(TYPES)}")
        with at("type"):
            kind = as_keyword(table["type"], TYPES)
        for key in table:
            owners = [other for other in TYPES if key in keys_of(other)]
            if owners and kind not in owners:
                raise BadKey(key, f"belongs to type {' or '.join(owners)}, not {kind}; change one of the two")
        refuse_unknown(table, type_keys(kind))
        table = {name: key.default for name, key in keys_of(kind).items()} | {**table, "type": kind}
        for key, value in table.items():
            if value is MISSING:
                raise BadKey(key, f"is missing; a {kind} boundary needs it")
        return table

    @field_validator("period")
    @classmethod
    def _period_of_file(cls, period: float | None, info: ValidationInfo) -> float | None:
        rate = info.data.get("flow_rate")
        if period is None and isinstance(rate, WaveformFile) and is_simvascular(rate.path):
            return float(rate.samples.times[-1] - min(rate.samples.times[0], 0))
        return period

    @model_validator(mode="after")
    def _has_mean_to_scale(self) -> Self:
        if self.mean_flow_rate is None:
            return self
        if not isinstance(self.flow_rate, WaveformFile):
            raise BadKey("mean_flow_rate", "scales a waveform's file; remove it, and scale flow_rate itself")
        mean, magnitude = self.flow_rate.means(self.period)
        if abs(mean) <= NO_MEAN * magnitude:
            cause = f"cannot be reached by scaling, since the waveform's own mean is about zero ({mean:.3g})"
            raise BadKey("mean_flow_rate", f"{cause}; remove it, and scale the file")
        return self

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

    @model_validator(mode="after")
    def _slips_one_way(self) -> Self:
        if self.slip and self.slip_length is not None:
            raise BadKey("slip", "and slip_length are two laws for one wall; remove one")
        return self

    def stabilizes_backflow(self, has_exact: bool) -> bool:
        if self.backflow_stabilization is not None:
            return self.backflow_stabilization
        return "backflow_stabilization" in keys_of(self.type) and not has_exact


def draining(boundaries: Mapping[str, Boundary]) -> Iterator[tuple[WaveformFile, BadKey]]:
    """The waveforms that take fluid out of a domain which nothing else is known to feed."""
    means, sizes = {}, 0.0
    for name, table in boundaries.items():
        rate = table.flow_rate
        if table.type == "velocity" or (isinstance(rate, Formula) and rate.expression.has(TIME)):
            return
        if table.mean_flow_rate is not None:
            means[name] = table.mean_flow_rate
        elif isinstance(rate, Formula):
            means[name] = float(rate.expression)
        elif rate:
            means[name], size = rate.means(table.period)
            sizes += size
    for name, mean in means.items() if sum(means.values()) < -DRAINING * sizes else ():
        rate = boundaries[name].flow_rate
        if mean < 0 and isinstance(rate, WaveformFile) and boundaries[name].mean_flow_rate is None:
            rule = (
                "negative in a .flow file"
                if is_simvascular(rate.path)
                else "positive, except in a .flow file"
            )
            cause = f"{rate.path.name} drains the domain, at a mean rate of {-mean:.6g}: inflow is {rule}"
            mend = f"To turn its sign, give mean_flow_rate = {-mean:.6g}; if it is meant so, {mean:.6g}."
            yield rate, BadKey(f"boundary.{name}.flow_rate", f"{cause}. {mend}")
