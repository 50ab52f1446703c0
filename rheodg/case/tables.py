"""The plain tables of a case file. Keywords and defaults are those of the runtime's `Problem`."""

from typing import Annotated, Any, Self, get_type_hints

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from rheodg.case.limits import (
    FINEST_ACCURACY,
    MAX_CELLS_ACROSS,
    MAX_DEGREE,
    MAX_EXTENSIONS,
    MAX_LAYERS,
    MAX_LINE_POINTS,
    MAX_REFINE,
    MAX_STEPS,
    MIN_DEGREE,
)
from rheodg.case.messages import BadKey, shown
from rheodg.case.values import (
    BY_NAME,
    COMPONENTS,
    Duration,
    FileOrFolder,
    Flag,
    InSpace,
    Integer,
    Name,
    Names,
    NonNegative,
    Number,
    Point,
    PointMap,
    Positive,
    ResultFolder,
    ScalarField,
    Scale,
    Table,
    Vector,
    VectorField,
    as_list,
    between,
    context,
    keyword,
    unit,
)
from rheodg.runtime.errors import InputError
from rheodg.runtime.output import plan
from rheodg.runtime.schemes import problem

SURFACE_KEYS = ("size", "layers", "extensions", "openings")
STEPPING_KEYS = ("end", "step", "courant", "max_step")

_METHOD = get_type_hints(problem.Method)
_SOLVER = get_type_hints(problem.Solver)
Tolerance = Annotated[Number, between(0, 1, strictly=True), unit("")]


class Box(Table):
    lower: Point
    upper: Point
    cells: Annotated[tuple[Annotated[Integer, between(1, MAX_CELLS_ACROSS)], ...], COMPONENTS]

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        if not len(self.lower) == len(self.upper) == len(self.cells):
            raise InputError("lower, upper and cells must have the same number of components")
        if any(low >= high for low, high in zip(self.lower, self.upper)):
            raise BadKey("upper", f"must exceed lower = {list(self.lower)} in every component")
        return self


def _pairs(value: object) -> list[Any]:
    pairs = as_list(value)
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise InputError(f'must be pairs of boundaries, such as [["xmin", "xmax"]], not {shown(value)}')
    return pairs


class Mesh(Table):
    file: FileOrFolder | None = None
    box: Annotated[tuple[Box, ...], BeforeValidator(lambda v: v if isinstance(v, list | tuple) else [v])] = ()
    surface: FileOrFolder | None = None
    size: Annotated[InSpace, unit("m")] | None = None
    layers: Annotated[Integer, between(0, MAX_LAYERS)] | None = None
    extensions: Annotated[Number, between(0, MAX_EXTENSIONS), unit("")] | None = None
    openings: Annotated[dict[str, Point], BY_NAME] | None = None
    labels: Name | None = None
    split: Flag = False
    axisymmetric: Flag = False
    scale: Scale = 1.0
    refine: Annotated[Integer, between(0, MAX_REFINE)] = 0
    map: PointMap | None = None
    periodic: Annotated[tuple[tuple[Name, Name], ...], BeforeValidator(_pairs)] = ()

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(map(bool, (self.file, self.box, self.surface))) != 1:
            raise InputError("give either file or box, or else surface")
        if self.box and self.labels:
            raise BadKey("labels", "names a cell array of a file, and boxes have none; remove it")
        names = [name for pair in self.periodic for name in pair]
        if len(set(names)) < len(names):
            raise BadKey("periodic", "names a boundary twice; each can have one partner")
        return self

    @model_validator(mode="after")
    def _can_be_meshed(self) -> Self:
        for key in () if self.surface else SURFACE_KEYS:
            if getattr(self, key) is not None:
                raise BadKey(key, "goes with surface, which is meshed for you; remove it")
        if self.surface and self.periodic:
            raise BadKey(
                "periodic", "needs faces that match, which those made from a surface do not; give file"
            )
        if self.surface and self.axisymmetric:
            raise BadKey(
                "axisymmetric", "needs a 2D mesh, and a surface gives a 3D one; remove one of the two"
            )
        if self.size and self.size.expression.is_nonpositive:
            raise BadKey("size", f"must be above 0, not {self.size.source}")
        for name, point in (self.openings or {}).items():
            if len(point) != 3 or '"' in name:
                raise BadKey(f"openings.{name}", "needs a point with 3 components, and a name without quotes")
        return self

    @model_validator(mode="after")
    def _is_scaled_once(self, info: ValidationInfo) -> Self:
        if self.scale != 1 and {"lower", "upper"} & context(info).given_units.keys():
            raise BadKey("scale", "would multiply corners of a box that have units already; remove it")
        return self


class Flow(Table):
    initial_velocity: Annotated[VectorField, unit("m/s")] | None = None
    body_force: Annotated[VectorField, unit("m/s^2")] | None = None
    bulk_velocity: Annotated[Vector, unit("m/s")] | None = None
    start_from: ResultFolder | None = None

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        if self.start_from and self.initial_velocity:
            raise BadKey("start_from", "takes the place of initial_velocity; remove one of the two")
        return self


class Exact(Table):
    velocity: Annotated[VectorField, unit("m/s")]
    pressure: Annotated[ScalarField, unit("Pa")]


class Method(Table):
    # Where it is left out, the mesh has a say: see `convert.settled`.
    degree: Annotated[Integer, between(MIN_DEGREE, MAX_DEGREE)] = problem.Method.degree
    scheme: Annotated[str, keyword(_METHOD["scheme"])] = problem.Method.scheme
    convection: Annotated[str, keyword(_METHOD["convection"])] = problem.Method.convection
    viscosity: Annotated[str, keyword(_METHOD["viscosity"])] = problem.Method.viscosity
    stress_correction: Flag = problem.Method.stress_correction
    skew_symmetric: Flag | None = None  # None is auto
    accuracy: Annotated[Tolerance, between(FINEST_ACCURACY)] | None = None

    @model_validator(mode="after")
    def _has_form_of_convection(self) -> Self:
        if self.skew_symmetric and self.convection not in ("auto", "linearized"):
            cause = f"is a form of linearized convection, and convection is {self.convection!r}"
            raise BadKey("skew_symmetric", f"{cause}; change one of the two")
        return self

    def for_runtime(self) -> problem.Method:
        return problem.Method(
            **{key: value for key, value in self if value is not None and key != "accuracy"}
        )


class Time(Table):
    end: Duration | None = None
    step: Duration | None = None
    courant: Annotated[Positive, unit("")] | None = None
    max_step: Duration | None = None
    order: Annotated[Integer, between(1, 3)] = problem.Time.order
    steady: Flag = problem.Time.steady

    @model_validator(mode="after")
    def _has_end_and_step(self) -> Self:
        if self.steady:
            for key in STEPPING_KEYS:
                if getattr(self, key) is not None:
                    raise BadKey(
                        key,
                        "has no meaning with steady = true, which takes no time steps; remove one of the two",
                    )
            return self
        if self.end is None:
            raise BadKey("end", "is missing; give the end time, or steady = true")
        if (self.step is None) == (self.courant is None):
            raise InputError("give either step, for fixed steps, or courant, for steps that adapt")
        if self.step and self.max_step:
            raise BadKey("max_step", "goes with courant; remove it, or give courant in place of step")
        if self.end > MAX_STEPS * (self.step or self.max_step or self.end):
            key = "step" if self.step else "max_step"
            raise BadKey(key, f"gives more than the limit of {MAX_STEPS:.0e} steps; enlarge it")
        return self

    def samples(self) -> list[float]:
        """Some times of the run, from its start to its end."""
        return [self.end * part / 8 for part in range(9)] if self.end else [0.0]


class Solver(Table):
    rtol: Tolerance = problem.Solver.rtol
    atol: NonNegative = problem.Solver.atol
    nonlinear_rtol: Tolerance = problem.Solver.nonlinear_rtol
    backend: Annotated[str, keyword(_SOLVER["backend"])] = problem.Solver.backend
    device: Name | None = None
    preconditioner: Annotated[str, keyword(_SOLVER["preconditioner"])] = problem.Solver.preconditioner
    schedule: Annotated[str, keyword(_SOLVER["schedule"])] = problem.Solver.schedule

    @model_validator(mode="after")
    def _has_devices(self) -> Self:
        if self.device is not None and self.backend != "opencl":
            raise BadKey("device", 'picks an OpenCL device; remove it, or give backend = "opencl"')
        if self.schedule != "auto" and self.backend != "opencl":
            raise BadKey("schedule", 'is for OpenCL\'s kernels; remove it, or give backend = "opencl"')
        return self


class Line(Table):
    start: Point = Field(alias="from")
    end: Point = Field(alias="to")
    points: Annotated[Integer, between(2, MAX_LINE_POINTS)] = plan.Line.points

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.start == self.end:
            raise BadKey("to", "is the same point as from; for one point use a probe")
        return self


class Output(Table):
    every: Duration | None = None
    checkpoint_every: Duration | None = None
    probes: Annotated[dict[str, Point], BY_NAME] = {}
    forces: Names = ()
    wall_shear: Names = ()
    average_from: Annotated[NonNegative, unit("s")] | None = None
    average_to: Duration | None = None
    lines: Annotated[dict[str, Line], BY_NAME] = {}

    @model_validator(mode="after")
    def _has_interval(self) -> Self:
        if self.average_to is not None and self.average_to <= (self.average_from or 0):
            raise BadKey("average_to", f"must be later than average_from = {self.average_from:g}")
        return self
