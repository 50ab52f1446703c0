"""A whole case."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import tomli_w
from pydantic import Field, PrivateAttr, model_validator

from rheodg.case import convert, tables
from rheodg.case.boundary import TYPES, Boundary, WaveformFile, draining
from rheodg.case.fluid import Fluid
from rheodg.case.messages import BadKey, within
from rheodg.case.overrides import overridden
from rheodg.case.text import read_toml
from rheodg.case.values import BY_NAME, Context, Formula, Table, as_table, resolve_constants
from rheodg.case.waveform import is_simvascular
from rheodg.codegen.symbols import TIME
from rheodg.runtime.output.plan import Line, OutputPlan
from rheodg.runtime.schemes.problem import Problem

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


class Case(Table):
    """A flow problem and its output, checked as far as can be without the mesh.

    Make one with `load` or `from_dict`. Its attributes are the tables of the case file, and are read-only.
    """

    constants: dict[str, float] = {}
    mesh: tables.Mesh
    fluid: Fluid
    flow: tables.Flow = Field(default_factory=tables.Flow)
    exact: tables.Exact | None = None
    boundary: Annotated[dict[str, Boundary], BY_NAME] = {}
    method: tables.Method = Field(default_factory=tables.Method)
    time: tables.Time
    solver: tables.Solver = Field(default_factory=tables.Solver)
    output: tables.Output = Field(default_factory=tables.Output)

    _path: Path | None = PrivateAttr(None)
    _folder: Path = PrivateAttr()
    _given: Mapping[str, Any] = PrivateAttr()
    # Known once the mesh has been read:
    _mesh_dimension: int | None = PrivateAttr(None)
    _settled: tuple[tables.Mesh, tables.Method] | None = PrivateAttr(None)

    @classmethod
    def load(cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Self:
        """Reads a case file. `overrides` has dotted keys, such as "method.degree"; None removes a key."""
        path = Path(path)
        with within(str(path)):
            return cls._build(read_toml(path), overrides, path.absolute().parent, path)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Self:
        """A case from nested dictionaries. A law or a field may be sympy; its symbols match by name."""
        with within("case"):
            return cls._build(data, overrides, Path.cwd(), None)

    def changed(self, overrides: Mapping[str, Any]) -> Self:
        """This case with some dotted keys set anew."""
        with within(self.source):
            return self._build(self._given, overrides, self._folder, self._path)

    @classmethod
    def _build(cls, data: object, changes: Mapping[str, Any] | None, folder: Path, path: Path | None) -> Self:
        given = as_table(overridden(as_table(data), changes or {}))
        constants = resolve_constants(given.get("constants", {}))
        case = cls.model_validate({**given, "constants": constants}, context=Context(constants, folder))
        case._given, case._folder, case._path = given, folder, path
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
        return next((len(vector) for _, vector in self._vectors()), self._mesh_dimension)

    def files(self) -> list[Path]:
        """The files of the mesh and the waveforms that the case reads."""
        rates = [boundary.flow_rate for boundary in self.boundary.values()]
        waveforms = [rate.path for rate in rates if isinstance(rate, WaveformFile)]
        return [*_mesh_files(self.mesh.file), *waveforms] if self.mesh.file else waveforms

    def problem(self, comm: "Comm | None" = None) -> Problem:
        """Builds the mesh, checks the case against it and divides by the density. Collective on `comm`."""
        with within(self.source):
            problem = convert.to_problem(self, comm)[0]
        settled = convert.settled(self, problem.mesh)
        self._mesh_dimension, self._settled = problem.mesh.dim, (settled.mesh, settled.method)
        return problem

    def output_plan(self) -> OutputPlan:
        lines = {name: Line(**dict(line)) for name, line in self.output.lines.items()}
        return OutputPlan(**{**dict(self.output), "lines": lines})

    def to_toml(self) -> str:
        """The case with its defaults filled in and its paths absolute."""
        data = self.model_dump(by_alias=True, exclude_none=True)
        if not self.mesh.box:
            del data["mesh"]["box"]
        if self._settled:
            data["mesh"]["split"], data["method"]["degree"] = self._settled[0].split, self._settled[1].degree
        elif self.mesh.file and "degree" not in self.method.model_fields_set:
            del data["method"]["degree"]  # only the mesh can tell
        skew_symmetric = self.method.for_runtime().skew_symmetric
        if self.method.convection == "linearized" and skew_symmetric is not None:
            data["method"]["skew_symmetric"] = skew_symmetric
        zeros = {} if self.exact else {"pressure": 0}
        if self.dimension and not self.exact:
            zeros["traction"] = zero_vector = [0] * self.dimension  # type: ignore[assignment]
            data["flow"] = {"initial_velocity": zero_vector, "body_force": zero_vector, **data["flow"]}
        for name, boundary in self.boundary.items():
            defaults = {**zeros, "backflow_stabilization": boundary.stabilizes_backflow(bool(self.exact))}
            for key in TYPES[boundary.type]:
                if key in defaults:
                    data["boundary"][name].setdefault(key, defaults[key])
        # tomli_w gives each item of a list a line. No string ends a line with [ or a comma.
        return re.sub(r",\n +", ", ", re.sub(r"(?<=\[)\n +|,\n *(?=])", "", tomli_w.dumps(data)))

    def check_dimension(self, dim: int, known_from: str = "the mesh") -> None:
        for key, vector in self._vectors():
            if len(vector) != dim:
                raise BadKey(key, f"has {len(vector)} components, but {known_from} is {dim}D; give {dim}")
        for key, formula in self._formulas() if dim == 2 else ():
            if "z" in map(str, formula.free_symbols):
                raise BadKey(key, f"depends on z, but {known_from} is 2D; use x and y only")

    def _vectors(self) -> Iterator[tuple[str, tuple[Any, ...]]]:
        """Every key that has one component for each dimension."""
        for index, box in enumerate(self.mesh.box):
            yield f"mesh.box.{index}.lower", box.lower
        yield from ((key, value) for key, value in self._fields() if isinstance(value, tuple))
        for name, point in self.output.probes.items():
            yield f"output.probes.{name}", point
        for name, line in self.output.lines.items():
            yield f"output.lines.{name}.from", line.start
            yield f"output.lines.{name}.to", line.end

    def _fields(self) -> Iterator[tuple[str, Any]]:
        """Every key that holds an expression in the coordinates, or a vector of them."""
        owners = {"mesh": self.mesh, "flow": self.flow, "exact": self.exact}
        for prefix, table in (owners | {f"boundary.{name}": b for name, b in self.boundary.items()}).items():
            for key in ("map", "initial_velocity", "body_force", "velocity", "traction", "pressure", "where"):
                if (value := getattr(table, key, None)) is not None:
                    yield f"{prefix}.{key}", value

    def _formulas(self) -> Iterator[tuple[str, Any]]:
        yield "fluid", self.fluid.kinematic_law().formula
        for key, value in self._fields():
            yield from ((key, part.expression) for part in (value if isinstance(value, tuple) else [value]))

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        for key, vector in self._vectors():
            self.check_dimension(len(vector), "the mesh" if self.mesh.box else key)
            break
        for name, boundary in self.boundary.items():
            self._check_boundary(f"boundary.{name}", boundary)
        if self.time.steady:
            self._check_steady()
        for waveform, fault in draining(self.boundary):
            # The first release ran the other forms as they were, so those only get a notice.
            if waveform.is_table or is_simvascular(waveform.path):
                raise fault
        if not self.fluid.varies_in_space:
            self.fluid.check_positive(np.zeros((1, 0)), self.time.samples())
        return self

    def _check_steady(self) -> None:
        mend = "or give end and step in place of time.steady"
        if self.method.convection == "explicit":
            raise BadKey("method.convection", f'"explicit" needs time steps; remove it, {mend}')
        varying = [key for key, formula in self._formulas() if formula.has(TIME)]
        for name, boundary in self.boundary.items():
            rate = boundary.flow_rate
            if rate and (
                rate.expression.has(TIME) if isinstance(rate, Formula) else not rate.samples.is_constant
            ):
                varying.append(f"boundary.{name}.flow_rate")
            if boundary.profile == "womersley":
                raise BadKey(
                    f"boundary.{name}.profile", f'"womersley" is for pulsatile flow; take "developed", {mend}'
                )
        for key in varying:
            if key != "flow.initial_velocity":
                raise BadKey(key, f"varies in time, but the flow is steady; make it constant, {mend}")

    def _check_boundary(self, key: str, boundary: Boundary) -> None:
        if key == "boundary.default" and boundary.where:
            raise BadKey(f"{key}.where", "default takes the faces that are left; give the table another name")
        if boundary.type == "velocity" and not boundary.velocity and not self.exact:
            raise BadKey(f"{key}.velocity", 'is missing; give it, or type = "wall" for no slip')
        if isinstance(boundary.flow_rate, WaveformFile) and not boundary.period and not self.time.steady:
            first, last = boundary.flow_rate.samples.times[[0, -1]]
            end = self.time.samples()[-1]
            if first > 1e-9 * end or last < (1 - 1e-9) * end:
                cause = f"the waveform covers t = {first:g} to {last:g}, and the run 0 to {end:g}"
                raise BadKey(f"{key}.flow_rate", f"{cause}; give period to repeat it, or extend the file")


def _mesh_files(path: Path) -> list[Path]:
    """SimVascular keeps the faces of a mesh beside it. A folder may also be the one above the mesh's."""
    if path.is_dir():
        homes = [found.parent for depth in ("", "*/") for found in path.glob(f"{depth}mesh-surfaces")]
        files = [file for home in homes for file in sorted(home.glob("*.vtu"))]
    else:
        homes, files = [path.parent] if path.suffix.lower() == ".vtu" else [], [path]
    faces = ("mesh-surfaces/*.vt[pu]", "walls_combined.vtp")
    return files + sorted(file for home in homes for pattern in faces for file in home.glob(pattern))
