"""A boundary as one side of a periodic pair, and the motion that lays it on the other."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from rheodg.runtime.formats.copies import best_rotation
from rheodg.runtime.mesh.coarse import CoarseMesh
from rheodg.runtime.mesh.congruence import motions_between
from rheodg.runtime.mesh.connectivity import best_orientation, normals
from rheodg.runtime.mesh.motions import Motion
from rheodg.runtime.mesh.patches import Patches

TOLERANCE = 1e-3  # of the face's shortest edge
DIRECTIONS = 64  # along which two outlines are compared


@dataclass(frozen=True)
class Match:
    """For each face of one side: the other's face that lies nearest, and how well that fits."""

    partner: np.ndarray
    miss: np.ndarray  # over the face's shortest edge
    is_facing: bool

    @property
    def fits(self) -> bool:
        is_near = (self.miss <= TOLERANCE).all()
        return bool(is_near and self.is_facing and len(np.unique(self.partner)) == len(self.partner))


@dataclass(frozen=True)
class Side:
    at: np.ndarray  # [face, (cell, face)]
    faces: Patches
    normals: np.ndarray  # outward, and as long as the faces are large

    @staticmethod
    def named(mesh: CoarseMesh, name: str) -> "Side":
        at = np.argwhere(mesh.boundary == mesh.boundary_names.index(name))
        return Side(at, Patches.of_cells(mesh.nodes).faces(*at.T), normals(mesh, *at.T))

    @cached_property
    def centres(self) -> np.ndarray:
        return np.asarray(self.faces.points.mean(axis=1))

    @cached_property
    def vertices(self) -> np.ndarray:
        corners = self.faces.corners.reshape(-1, self.normals.shape[1])
        same = scipy.spatial.KDTree(corners).query_pairs(
            TOLERANCE * self.faces.shortest_edge.min(), output_type="ndarray"
        )
        return np.delete(corners, same[:, 1], axis=0)

    @cached_property
    def tolerance(self) -> float:
        return TOLERANCE * float(self.faces.shortest_edge.max())

    def moved(self, motion: Motion) -> "Side":
        faces = replace(self.faces, nodes=motion(self.faces.nodes))
        return Side(self.at, faces, self.normals @ motion.matrix.T)

    def translation(self, other: "Side") -> Motion:
        """The one that comes nearest, for as many faces."""
        own, theirs = (side.centres - side.centres.mean(axis=0) for side in (self, other))
        partner = scipy.spatial.KDTree(theirs).query(own)[1]
        return Motion(np.eye(own.shape[1]), np.median(other.centres[partner] - self.centres, axis=0))

    def match(self, other: "Side") -> Match:
        partner = scipy.spatial.KDTree(other.centres).query(self.centres)[1]
        gap = best_orientation(self.faces, other.faces[partner])[1]
        is_facing = ((self.normals * other.normals[partner]).sum(axis=1) < 0).all()
        return Match(partner, gap / self.faces.shortest_edge, bool(is_facing))

    def motions(self, other: "Side") -> Iterator[Motion]:
        """Those that lay its vertices on the other's, with the fluid on opposite sides. Plainest first."""
        tree = scipy.spatial.KDTree(other.centres)
        for motion in motions_between(self.vertices, other.vertices, self.tolerance):
            opposed = (
                self.normals @ motion.matrix.T * other.normals[tree.query(motion(self.centres))[1]]
            ).sum()
            if opposed < 0:
                yield motion if abs(motion.advance) > self.tolerance else motion.without_advance()

    def is_twisted_in_its_outline(self, other: "Side", motion: Motion) -> bool:
        """Whether a screw only spins the mesh, within an outline that fits without that.

        Two ends that were meshed on their own can be such copies by chance.
        """
        if abs(motion.advance) <= self.tolerance:
            return False
        plain = self._plainest_rotation(other)
        if np.abs(plain - motion.matrix).max() <= TOLERANCE:
            return False
        directions = np.random.default_rng(0).standard_normal((3, DIRECTIONS))
        directions /= np.linalg.norm(directions, axis=0)
        own, theirs = (self.vertices - self._centroid) @ plain.T, other.vertices - other._centroid
        reaches = [(points @ directions).max(axis=0) for points in (own, theirs)]
        return bool(np.abs(reaches[0] - reaches[1]).max() <= 2 * self.tolerance)

    @property
    def _centroid(self) -> np.ndarray:
        return np.asarray(np.average(self.centres, axis=0, weights=np.linalg.norm(self.normals, axis=1)))

    def _plainest_rotation(self, other: "Side") -> np.ndarray:
        """It makes the sides face each other, and spins neither about its normal."""
        own, theirs, chord = (
            vector / (np.linalg.norm(vector) or 1)
            for vector in (self.normals.sum(0), -other.normals.sum(0), other._centroid - self._centroid)
        )
        if np.linalg.norm(own - theirs) <= TOLERANCE:
            return np.eye(3)
        axis = np.cross(own, theirs if np.linalg.norm(own + theirs) > TOLERANCE else chord)
        return best_rotation(np.array([own, axis]), np.array([theirs, axis]))
