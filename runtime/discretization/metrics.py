"""The geometric factors that kernels ask for by name, as [slot, (face,) component, point...]."""

import numpy as np

from rheodg.codegen.language.revolution import CIRCUMFERENCES, INVERSE_RADII
from rheodg.codegen.lowering.reduction import STRAIGHT
from rheodg.runtime.mesh.geometry import Geometry

# Factors that come from one computation.
IN_CELLS = ("volume_element", "inverse_jacobian", "inverse_mass", "weighted_metric")
ON_FACES = ("surface_element", "normal", "dual_tangents", "normal_metric", "exterior_metric")
BY_FACE = (*ON_FACES, "face_position", CIRCUMFERENCES[1], INVERSE_RADII[1])


def constant(geometry: Geometry, name: str) -> np.ndarray | None:
    """A factor that has one value for each cell or face, or None if `name` is not one of those."""
    mesh = geometry.mesh
    slots = slice(mesh.slots)
    if name.startswith(STRAIGHT):
        name = name.removeprefix(STRAIGHT)
        return np.concatenate(
            [at_points(geometry, {name}, run, 1)[name] for run in geometry.runs(mesh.slots)]
        )[..., 0]
    match name:
        case "is_interior":
            return mesh.is_interior
        case "penalty_scale":
            return geometry.penalty_scale
        case "cell_penalty_scale":
            return geometry.cell_penalty_scale[slots]
        case "volume":
            return geometry.measures.volumes[slots] * mesh.is_filled
        case "cell_volume":
            return geometry.volumes
        case "cell_size":
            return geometry.measures.volumes[slots] ** (1 / mesh.dim)
        case "inverse_size":
            return 1 / geometry.sizes[slots]
        case "exterior_inverse_size":
            return 1 / geometry.sizes[mesh.neighbour_slot, np.arange(2 * mesh.dim) // 2]
    return None


def at_points(geometry: Geometry, names: set[str], slots: slice, count: int) -> dict[str, np.ndarray]:
    """At least the factors named, at the points of the cell's and its faces' `rule(count)`."""
    dim, cell, found = geometry.dim, geometry.cell, {}
    (inside, weights), (points, face_weights) = cell.rule(count), cell.face.rule(count)
    filled = geometry.mesh.is_filled[slots].reshape(-1, *(1,) * cell.axes)
    if "position" in names:
        found["position"] = geometry.positions(slots, inside)
    if "face_position" in names:
        found["face_position"] = geometry.face_positions(slots, points)
    for on_faces, pair in enumerate(zip(CIRCUMFERENCES, INVERSE_RADII)):
        if names.intersection(pair):
            if on_faces:
                radii = geometry.face_radii(geometry.face_positions(slots, points))
            else:
                radii = geometry.positions(slots, inside)[:, 1]
            found |= zip(pair, (2 * np.pi * radii, 1 / np.where(radii > 0, radii, np.inf)))
    if names.intersection(IN_CELLS):
        inverse, determinant = geometry.jacobians(
            slots, cell.centre if geometry.mesh.is_cartesian else inside
        )
        element = determinant * weights
        found |= {"volume_element": filled * element, "inverse_jacobian": inverse}
        found["inverse_mass"] = filled / (element if cell.is_collocated else determinant)
        if "weighted_metric" in names:  # the upper triangle of J^-1 J^-T, row by row
            products = [(inverse[:, a] * inverse[:, b]).sum(axis=1) for a, b in zip(*np.triu_indices(dim))]
            found["weighted_metric"] = np.stack(products, axis=1) * (filled * element)[:, None]
    if names.intersection(ON_FACES):
        areas, gradients = geometry.face_frames(slots, points)
        element = np.sqrt((areas**2).sum(axis=2))
        found["surface_element"] = filled.reshape(-1, *(1,) * (element.ndim - 1)) * element * face_weights
        normal = found["normal"] = areas / element[:, :, None]
        metric = found["normal_metric"] = (gradients * normal[:, :, None]).sum(axis=3)
        duals = found["dual_tangents"] = gradients[:, :, :-1] - metric[:, :, :-1, None] * normal[:, :, None]
        if "exterior_metric" in names:
            # The normal, as a combination of the face's tangents and the neighbour's outward one.
            outward = geometry.exterior_tangents(slots, points)
            height = (outward * normal).sum(axis=2, keepdims=True)
            across = np.divide(1, height, out=np.zeros_like(height), where=height != 0)
            along = -across * (duals * outward[:, :, None]).sum(axis=3)
            found["exterior_metric"] = np.concatenate([along, across], axis=2)
    return found
