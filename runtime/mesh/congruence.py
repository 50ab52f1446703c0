"""Searches for the rigid motions that lay one set of points on another."""

from collections.abc import Iterator

import numpy as np
import scipy

from rheodg.runtime.formats.copies import best_rotation
from rheodg.runtime.mesh.motions import Motion, best_motion


def motions_between(points: np.ndarray, images: np.ndarray, tolerance: float) -> Iterator[Motion]:
    """Those that take distinct points onto the images, whatever their order. Symmetric sets have several.

    Pure rotations come before screws, and then small angles first.
    """
    if len(points) != len(images):
        return
    tree, guesses = scipy.spatial.KDTree(images), list(_guesses(points, images, 4 * tolerance))
    for guess in sorted(guesses, key=lambda each: (abs(each.advance) > 4 * tolerance, each.degrees)):
        partner = tree.query(guess(points))[1]
        motion = best_motion(points, images[partner])
        is_near = np.linalg.norm(motion(points) - images[partner], axis=1).max() <= tolerance
        if is_near and len(np.unique(partner)) == len(partner):
            yield motion


def _guesses(points: np.ndarray, images: np.ndarray, tolerance: float) -> Iterator[Motion]:
    """From the mean and one far point, and in 3D a second that is far from the line through those two."""
    arms, theirs = points - points.mean(axis=0), images - images.mean(axis=0)

    def as_far(anchor: np.ndarray, here: np.ndarray | float, there: np.ndarray | float) -> np.ndarray:
        return np.abs(np.linalg.norm(theirs - there, axis=1) - np.linalg.norm(anchor - here)) <= tolerance

    anchors = [far := arms[np.linalg.norm(arms, axis=1).argmax()]]
    choices = [[image] for image in theirs[as_far(far, 0, 0)]]
    if points.shape[1] == 3:
        anchors.append(aside := arms[np.linalg.norm(np.cross(arms, far), axis=1).argmax()])
        fits = as_far(aside, 0, 0)
        choices = [[a, b] for (a,) in choices for b in theirs[fits & as_far(aside, far, a)]]
    for chosen in choices:
        matrix = best_rotation(np.array(anchors), np.array(chosen))
        yield Motion(matrix, images.mean(axis=0) - matrix @ points.mean(axis=0))
