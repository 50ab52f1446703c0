"""SimVascular's mesh folders: a VTU file of cells, and in mesh-surfaces a file for each boundary."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array

from rheodg.runtime.errors import InputError, position
from rheodg.runtime.formats.elements import FACES, Contents, Elements, digits, number_rows
from rheodg.runtime.formats.format import guarded
from rheodg.runtime.formats.vtk_xml import VtkFile
from rheodg.runtime.formats.vtu import grid_contents

SURFACES, ALL_WALLS, NODE_NUMBERS = "mesh-surfaces", "walls_combined", "GlobalNodeID"
TOLERANCE = 1e-5  # of the largest coordinate: text files may have only six digits
MEND = "Export the mesh and its faces together again, or take that file out of the folder."


def has_face_files(path: Path) -> bool:
    return path.suffix.lower() == ".vtu" and (path.parent / SURFACES).is_dir()


def claims(path: Path) -> bool:
    return path.is_dir() or has_face_files(path)


def files(path: Path) -> list[Path]:
    """A folder may also be the one above the mesh's."""
    if path.is_dir():
        homes = [found.parent for depth in ("", "*/") for found in path.glob(depth + SURFACES)]
        volumes = [file for home in homes for file in sorted(home.glob("*.vtu"))]
    else:
        homes, volumes = [path.parent], [path]
    faces = (f"{SURFACES}/*.vt[pu]", f"{ALL_WALLS}.vtp")
    return volumes + sorted(file for home in homes for pattern in faces for file in home.glob(pattern))


def volume_file(folder: Path) -> Path:
    """In a mesh folder, or in the one that a case's folder holds. A file stands for itself."""
    if not folder.is_dir():
        return folder
    folders = [folder] if (folder / SURFACES).is_dir() else [p.parent for p in folder.glob(f"*/{SURFACES}")]
    if not folders:
        raise InputError(
            f"it is a folder with no {SURFACES} in it. Give a mesh file, an OpenFOAM case, or "
            "SimVascular's mesh-complete."
        )
    found = [path for one in sorted(folders) for path in _files(one, ".vtu")]
    found = [path for path in found if path.name.lower().endswith(".mesh.vtu")] or found
    if not found:
        raise InputError(f"there is no .vtu file beside {SURFACES}. Copy the whole folder again.")
    if len(found) > 1:
        names = ", ".join(str(path.relative_to(folder)) for path in found)
        raise InputError(f"it holds several meshes ({names}). Give the path of one.")
    return found[0]


def read(path: Path) -> Contents:
    file = VtkFile(path)
    contents = grid_contents(file)
    dim = max((block.dim for block in contents.elements), default=0)
    paths = _files(path.parent / SURFACES, ".vtp", ".vtu")
    if dim < 2 or not paths:
        return contents
    volume = _Volume(contents.points, _node_numbers(file), [b for b in contents.elements if b.dim == dim])

    named_faces: list[tuple[str, np.ndarray]] = []
    notices: list[str] = []
    for one in paths:
        if one.stem != ALL_WALLS and not one.stem.endswith(".exterior"):
            named_faces += [(one.stem, faces) for faces in volume.faces_in(one, notices)]
    # SimVascular repeats the walls in one file. It counts only for faces that have no file of their own.
    for one in [p for p in paths + _files(path.parent, ".vtp") if p.stem == ALL_WALLS][:1]:
        try:
            named_faces += [(ALL_WALLS, _not_in(named_faces, f)) for f in volume.faces_in(one, notices)]
        except InputError:
            notices.append(f"{one.name} is damaged or does not fit the mesh, and is passed over.")
    return replace(contents, named_faces=[pair for pair in named_faces if len(pair[1])], notices=notices)


class _Volume:
    """The cells that face files must fit."""

    def __init__(self, points: np.ndarray, numbers: np.ndarray, elements: list[Elements]) -> None:
        self.points, self.numbers, self.elements = points, numbers, elements
        self.used = np.unique(np.concatenate([block.nodes.ravel() for block in elements]))
        self.tolerance = TOLERANCE * abs(points[self.used]).max()

    def faces_in(self, path: Path, notices: list[str]) -> list[np.ndarray]:
        """The vertices of the elements' faces that hold the file's cells, which may be parts of them."""
        dim = self.elements[0].dim
        try:
            with guarded(path):
                file = VtkFile(path)
                points, numbers, cells = file.points(), _node_numbers(file), _face_cells(file, dim)
                if not cells:
                    raise InputError(f"it has no {'lines' if dim == 2 else 'polygons'}. {MEND}")
                used = np.unique(np.concatenate([some.ravel() for some in cells]))
                ours = np.full(len(points), -1)
                ours[used] = self._by_number(numbers[used])
                if (np.linalg.norm(self.points[ours[used]] - points[used], axis=1) > self.tolerance).any():
                    ours[used] = self._by_position(points[used])
                    if NODE_NUMBERS in file.scalars("PointData"):
                        notices.append(
                            f"{path.name} is matched by position: its {NODE_NUMBERS} does not fit."
                        )
                return [faces for some in cells for faces in self._holding(ours[some])]
        except InputError as error:
            raise InputError(f"in its face file {path.name}, {error}") from None

    def _by_number(self, numbers: np.ndarray) -> np.ndarray:
        """Any point for a number that the mesh lacks: the positions are compared afterwards."""
        order = self.used[np.argsort(self.numbers[self.used])]
        return order[np.searchsorted(self.numbers[order[:-1]], numbers)]

    def _by_position(self, points: np.ndarray) -> np.ndarray:
        gap, nearest = scipy.spatial.KDTree(self.points[self.used]).query(points)
        if (strays := gap > self.tolerance).any():
            raise InputError(
                f"{strays.sum()} of {len(points)} points are no nodes of the mesh, so it does not fit: the "
                f"one at {position(points[gap.argmax()])} is {gap.max():.3g} from the nearest. {MEND}"
            )
        return self.used[nearest]

    def _holding(self, cells: np.ndarray) -> list[np.ndarray]:
        touched = np.isin(np.arange(len(self.points)), cells)
        found, is_held = [], np.zeros(len(cells), bool)
        for block in self.elements:
            near = block.nodes[touched[block.nodes].sum(axis=1) >= cells.shape[1]]
            for corners in digits(FACES[block.shape]):
                common = (
                    self._incidence(cells) @ self._incidence(near[:, block.nodes_on(corners)]).T
                ).tocoo()
                whole = common.data == cells.shape[1]
                is_held[common.row[whole]] = True
                found.append(near[np.unique(common.col[whole])][:, corners])
        if not is_held.all():
            raise InputError(
                f"{np.count_nonzero(~is_held)} of {len(cells)} faces are no faces of the mesh's cells, so it "
                f"does not fit: the first is at {position(self.points[cells[is_held.argmin()]])}. {MEND}"
            )
        return found

    def _incidence(self, rows: np.ndarray) -> csr_array:
        starts = np.arange(len(rows) + 1) * rows.shape[1]
        return csr_array((np.ones(rows.size, int), rows.ravel(), starts), (len(rows), len(self.points)))


def _files(folder: Path, *suffixes: str) -> list[Path]:
    """Without hidden ones, such as the ._NAME that macOS leaves, and in one order on every system."""
    paths = (path for path in folder.iterdir() if path.suffix.lower() in suffixes)
    return sorted((path for path in paths if not path.name.startswith(".")), key=lambda path: path.name)


def _node_numbers(file: VtkFile) -> np.ndarray:
    if NODE_NUMBERS in file.scalars("PointData"):
        return file.integers("PointData", NODE_NUMBERS)
    return 1 + np.arange(len(file.points()))


def _face_cells(file: VtkFile, dim: int) -> list[np.ndarray]:
    """Arrays [cell, point]. Strips and chains of lines come apart into their triangles and segments."""
    chains = [points for _, points in file.cells("Lines" if dim == 2 else "Strips") if points.shape[1] >= dim]
    cells = [points for section in ("Polys", "Cells") for _, points in file.cells(section)]
    cells += [sliding_window_view(points, dim, axis=1).reshape(-1, dim) for points in chains]
    return [points for points in cells if points.shape[1] >= dim]


def _not_in(named_faces: list[tuple[str, np.ndarray]], faces: np.ndarray) -> np.ndarray:
    alike = [others for _, others in named_faces if others.shape[1] == faces.shape[1]]
    numbers = number_rows(np.concatenate([faces, *alike]))
    return faces[~np.isin(numbers[: len(faces)], numbers[len(faces) :])]
