"""A case as users hold it: loaded, changed, turned into a problem, and saved."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import tomli_w
from pydantic import PrivateAttr, model_validator

from rheodg.case import convert, tables, thermal, viscosity
from rheodg.case.boundary import WaveformFile
from rheodg.case.carried import Exchanging, check_amounts, symbols_of
from rheodg.case.conditions import keys_of
from rheodg.case.document import Document
from rheodg.case.messages import within
from rheodg.case.overrides import overridden
from rheodg.case.text import read_toml
from rheodg.case.values import Context, as_table, resolve_constants
from rheodg.runtime.output.plan import Line, OutputPlan
from rheodg.runtime.schemes.problem import Problem

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


class Case(Document):
    """A flow problem and its output, checked as far as can be without the mesh.

    Make one with `load` or `from_dict`. Its attributes are the tables of the case file, and are read-only.
    """

    _path: Path | None = PrivateAttr(None)
    _folder: Path = PrivateAttr()
    _given: Mapping[str, Any] = PrivateAttr()
    _ran_as: str = PrivateAttr("")
    # Known once the mesh has been read:
    _mesh_dimension: int | None = PrivateAttr(None)
    _settled: tuple[tables.Mesh, tables.Method] | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _fluid_agrees(self) -> Self:
        thermal.check_tables(self)
        if not viscosity.varies_in_space(self):
            viscosity.check_values(self, np.zeros((1, 0)))
        return self

    @classmethod
    def load(cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Self:
        """Reads a case file. `overrides` has dotted keys, such as "method.degree"; None removes a key."""
        path = Path(path)
        with within(str(path)):
            data = read_toml(path)
            has_run = path.name == "case.toml" and path.with_name("checkpoint.h5").exists()
            return cls._build(data, overrides, path.absolute().parent, path, repr(data) * has_run)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Self:
        """A case from nested dictionaries. A law or a field may be sympy; its symbols match by name."""
        with within("case"):
            return cls._build(data, overrides, Path.cwd(), None)

    def changed(self, overrides: Mapping[str, Any]) -> Self:
        """This case with some dotted keys set anew."""
        with within(self.source):
            return self._build(self._given, overrides, self._folder, self._path, self._ran_as)

    @classmethod
    def _build(
        cls,
        data: object,
        changes: Mapping[str, Any] | None,
        folder: Path,
        path: Path | None,
        ran_as: str = "",
    ) -> Self:
        given = as_table(overridden(as_table(data), changes or {}))
        constants = resolve_constants(given.get("constants", {}))
        symbols = symbols_of(given, constants.values)
        context = Context(constants.values, folder, symbols, constants.units, ran_as=ran_as)
        case = cls.model_validate({**given, "constants": constants.values}, context=context)
        if context.given_units:
            check_amounts(given, context)
        case._given, case._folder, case._path, case._ran_as = given, folder, path, ran_as
        return case

    @property
    def name(self) -> str:
        return self._path.stem if self._path else "case"

    @property
    def source(self) -> str:
        """What messages call this case."""
        return str(self._path or "case")

    @property
    def dimension(self) -> int | None:
        """None if only the mesh file, which has not been read, can tell."""
        return super().dimension or self._mesh_dimension

    def files(self) -> list[Path]:
        """The files of the mesh and the waveforms that the case reads."""
        rates = [boundary.flow_rate for boundary in self.boundary.values()]
        waveforms = [rate.path for rate in rates if isinstance(rate, WaveformFile)]
        if not self.mesh.file:
            return [self.mesh.surface, *waveforms] if self.mesh.surface else waveforms
        from rheodg.runtime.formats.table import format_of  # takes the readers with it

        found = format_of(self.mesh.file)
        return [*(found.files(self.mesh.file) if found else [self.mesh.file]), *waveforms]

    def problem(self, comm: "Comm | None" = None) -> Problem:
        """Builds the mesh, checks the case against it and divides by the density. Collective on `comm`."""
        return self._problem(comm, None)[0]

    def _problem(self, comm: "Comm | None", earlier: Path | None) -> tuple[Problem, bytes | None]:
        """And the mesh that was made of its surface, as a file holds it. `earlier` may be such a file."""
        with within(self.source):
            problem, source = convert.to_problem(self, comm, earlier)
        settled = convert.settled(self, problem.mesh)
        self._mesh_dimension, self._settled = problem.mesh.dim, (settled.mesh, settled.method)
        return problem, source.made

    def output_plan(self) -> OutputPlan:
        lines = {name: Line(**dict(line)) for name, line in self.output.lines.items()}
        rates, shift = self.fluid.measured_shear_rates, self.fluid.shift.type if self.fluid.shift else None
        return OutputPlan(**{**dict(self.output), "lines": lines}, measured_shear_rates=rates, shift=shift)

    def to_toml(self) -> str:
        """The case with its defaults filled in and its paths absolute."""
        data = self.model_dump(by_alias=True, exclude_none=True)
        if not self.mesh.box:
            del data["mesh"]["box"]
        if not self.scalar:
            del data["scalar"]
        if self._settled:
            data["mesh"]["split"], data["method"]["degree"] = self._settled[0].split, self._settled[1].degree
        elif not self.mesh.box and "degree" not in self.method.model_fields_set:
            del data["method"]["degree"]  # only the mesh can tell
        zeros = {} if self.exact else {"pressure": 0}
        if self.dimension and not self.exact:
            zeros["traction"] = zero_vector = [0] * self.dimension  # type: ignore[assignment]
            data["flow"] = {"initial_velocity": zero_vector, "body_force": zero_vector, **data["flow"]}
            if self.flow.start_from:
                del data["flow"]["initial_velocity"]
        for name, boundary in self.boundary.items():
            defaults = {**zeros, "backflow_stabilization": boundary.stabilizes_backflow(bool(self.exact))}
            given, keys = data["boundary"][name], keys_of(boundary.type)
            table = {
                key: given[key] for key in ("type", "where", *keys, *Exchanging.known_keys()) if key in given
            }
            data["boundary"][name] = table | {
                k: defaults[k] for k in keys if k in defaults and k not in table
            }
        # tomli_w gives each item of a list a line. No string ends a line with [ or a comma.
        return re.sub(r",\n +", ", ", re.sub(r"(?<=\[)\n +|,\n *(?=])", "", tomli_w.dumps(data)))
