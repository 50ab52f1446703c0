"""An earlier result as the start of a flow. Its last frame holds the cells and the fields exactly."""

from __future__ import annotations

import logging
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree.ElementTree import ParseError

import numpy as np

from rheodg.codegen.cells.tensor.reference import Cube
from rheodg.runtime.discretization.formulas import Formulas
from rheodg.runtime.errors import InputError, shown_point
from rheodg.runtime.output import checkpoint, vtu
from rheodg.runtime.output.files import together
from rheodg.runtime.output.snapshot import Snapshot
from rheodg.runtime.schemes.problem import Problem

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from rheodg.runtime.output.transfer import Transfer
    from rheodg.runtime.schemes.flow import Flow

LEAST_OVERLAP = 0.15  # of the bounding boxes, along a typical axis; other units give 0.1 or less
NOTABLY_OUTSIDE = 0.1  # of the points
POINTS_AT_ONCE = 2**15
_OUTLET = "windkessel_"  # opens the names of the outlets' states

log = logging.getLogger("rheodg")


@dataclass(frozen=True)
class Earlier:
    """In the user's units, so that the density may change."""

    pieces: Sequence[Snapshot]  # all of them, on each rank
    outlets: dict[str, list[float]] = field(default_factory=dict)  # the pressures in their circuits

    def start(self, flow: Flow) -> None:
        """Of a flow at t = 0. A field that the frame lacks keeps its initial values. Collective."""
        grid, state = flow.grid, flow.state()
        shared = [each for name, each in flow.fields.items() if name in self.pieces[0].fields]
        degree, filled = max(each.space.degree for each in shared), grid.mesh.filled
        points, weights = grid.cell.rule(degree + 1)
        parts: dict[str, list[np.ndarray]] = {each.name: [] for each in shared}
        ends, outside = np.cumsum([each.space.components for each in shared]), 0
        if len(filled):
            transfer = self._near(grid.mesh.nodes[filled], {f.name: f.space.components for f in shared})
            for slots in np.array_split(
                filled, min(len(filled), 1 + len(filled) * weights.size // POINTS_AT_ONCE)
            ):
                positions = grid.geometry.positions(slots, points)
                values, is_outside = transfer(positions.reshape(len(slots), grid.dim, -1))
                values = grid.cell.project(values.reshape(len(slots), -1, *weights.shape), degree)
                outside += int(is_outside.sum())
                for each, own in zip(shared, np.split(values, ends[:-1], axis=1)):
                    own = grid.cell.evaluate(own, degree, grid.cell.rule(each.space.degree + 1)[0])
                    parts[each.name].append(grid.cell.project(own, each.space.degree) / each.unit)
        fields = {f"{name}_0": np.concatenate(runs) for name, runs in parts.items() if runs}

        outlets = {name: np.array([nodes]) / flow.problem.density for name, nodes in self.outlets.items()}
        scalars = state.scalars | outlets | {"times": np.zeros(1)}
        flow.restore(replace(state, fields=state.fields | fields, scalars=scalars))
        share = flow.comm.allreduce(outside) / (flow.cells * weights.size)
        if share > NOTABLY_OUTSIDE and flow.comm.rank == 0:
            log.warning(
                "flow.start_from: %.0f%% of the mesh is outside the earlier one and takes the nearest value.",
                100 * share,
            )

    def _near(self, nodes: np.ndarray, components: dict[str, int]) -> Transfer:
        """Of the cells around a rank's own, whose nodes are [cell, coordinate, ...]."""
        from rheodg.runtime.output.transfer import Transfer  # takes scipy with it

        dim, (lower, upper) = nodes.shape[1], _bounds(nodes)
        lower, upper, gaps = lower.min(axis=0), upper.max(axis=0), []
        for piece in self.pieces:
            low, high = _bounds(piece.points[:, :dim])
            gaps.append(np.maximum(low - upper, lower - high).max(axis=1) - (high - low).max(axis=1))
        reach = max(0, min(gap.min() for gap in gaps)) + 0.1 * (upper - lower).max()
        points, values = [], []
        for piece, gap in zip(self.pieces, gaps):
            near = gap <= reach
            points.append(piece.points[near, :dim])
            values.append(np.hstack([piece.fields[name][near, :count] for name, count in components.items()]))
        return Transfer(self.pieces[0].simplex or Cube(dim), np.concatenate(points), np.concatenate(values))


def read_earlier(problem: Problem, comm: Comm) -> Earlier | None:
    """What the problem starts from, if not its formulas. Collective."""
    if (folder := problem.start_from) is None:
        return None
    frame, corners = None, comm.gather(_corners(problem))
    with together(comm, folder):
        if corners:
            frame = checked_frame(folder, problem, corners)
            log.info("Starting from %s%s", folder, f" at t = {frame.time:.6g}" * bool(frame.time))
    frame = comm.bcast(frame)
    with together(comm, folder):
        pieces = list(frame)
    has_memory = any(getattr(each, "inner_pressures", list)() for each in problem.boundaries)
    return Earlier(
        pieces, _outlets(folder, frame.time, comm) if has_memory and not problem.time.steady else {}
    )


def checked_frame(folder: Path, problem: Problem, corners: Sequence[np.ndarray] = ()) -> vtu.Frame:
    """The folder's last frame, if it can start the problem. A mesh in parts needs all their `_corners`."""

    def refusal(cause: str) -> InputError:
        return InputError(f"flow.start_from: {cause}")

    if not folder.is_dir():
        raise refusal(f"there is no folder {str(folder)!r}; give a result folder, relative to the case file")
    try:
        frame = vtu.read_last_frame(folder / "fields.pvd")
    except (OSError, ValueError, LookupError, ParseError) as error:
        raise refusal(
            f"the last frame in {folder} cannot be read ({error}); put a whole copy there"
        ) from None
    if frame is None:
        raise refusal(f"{folder} has no frame (fields.pvd); give the folder of a run that has written one")
    if frame.cell_dim != (dim := problem.mesh.dim):
        raise refusal(f"the result in {folder} is {frame.cell_dim}D, and this mesh {dim}D; give another")
    if not all(np.isfinite(piece.fields[name]).all() for piece in frame for name in ("velocity", "pressure")):
        raise refusal(f"the flow in {folder} is not finite; give a run that did not blow up")
    if dim == 2 and not problem.swirls and any(piece.fields["velocity"][:, 2].any() for piece in frame):
        log.warning(
            "flow.start_from: the swirl in %s is left out, as this case has none. To keep it in an "
            "axisymmetric case, give any vector a third component, as in flow.body_force = [0, 0, 0].",
            folder,
        )

    theirs, ours = _box(piece.points[:, :dim] for piece in frame), _box(corners or [_corners(problem)])
    common = np.minimum(theirs[1], ours[1]) - np.maximum(theirs[0], ours[0])
    whole = np.maximum(theirs[1], ours[1]) - np.minimum(theirs[0], ours[0])
    if (common.clip(min=0) / whole).prod() < LEAST_OVERLAP**dim:
        spans = [" to ".join(map(shown_point, box)) for box in (theirs, ours)]
        raise refusal(
            f"the meshes hardly overlap: that of {folder} spans {spans[0]}, and this one {spans[1]}; "
            "check mesh.scale, and that both are in the same units"
        )
    return frame


def _corners(problem: Problem) -> np.ndarray:
    """[1, coordinate, lower or upper] of the box around the cells that this rank holds."""
    mesh, nodes = problem.mesh, np.moveaxis(problem.mesh.nodes, -1, 1)
    if problem.map:
        lattice = mesh.cell.evaluate(nodes, mesh.degree, mesh.cell.lattice(4), nodes="equispaced")
        nodes = Formulas(problem.map)(lattice)
    return np.stack(_box([nodes]), axis=1)[None]


def _bounds(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[cell, coordinate], of points [cell, coordinate, ...]."""
    axes = tuple(range(2, points.ndim))
    return points.min(axis=axes), points.max(axis=axes)


def _box(parts: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = map(np.concatenate, zip(*map(_bounds, parts)))
    return lower.min(axis=0), upper.max(axis=0)


def _outlets(folder: Path, time: float, comm: Comm) -> dict[str, list[float]]:
    """Only the checkpoint has them, divided by the density."""
    path, found = folder / "checkpoint.h5", None
    with together(comm, path):
        if comm.rank == 0:
            try:
                header = checkpoint.read_header(path)
                density = header.get("density") or _density_of_case(folder)
                found = (header, float(density)) if header["time"] == time else None
            except (OSError, ValueError, LookupError):
                pass
            if not found:
                log.warning(
                    "flow.start_from: %s has no readable checkpoint of its last frame, "
                    "so the Windkessels start from their initial_pressure.",
                    folder,
                )
    if not (found := comm.bcast(found)):
        return {}
    header, density = found
    names = [name for name in header["names"]["flow"]["scalars"] if name.startswith(_OUTLET)]
    wanted = header | {"names": {"flow": {"fields": [], "scalars": names}}}
    scalars = checkpoint.read(path, wanted, np.empty(0, int), comm)["flow"].scalars
    return {name: (density * levels[0]).tolist() for name, levels in scalars.items()}


def _density_of_case(folder: Path) -> float:
    """The first release's checkpoints do not name it."""
    return tomllib.loads((folder / "case.toml").read_text("utf-8-sig"))["fluid"]["density"]
