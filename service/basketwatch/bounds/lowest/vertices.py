"""The vertices of an arrangement of kinks and box faces. A payoff is lowest at one of them."""

import math
from itertools import combinations

import numpy as np

from basketwatch.bounds.space import Floats

MAX_SYSTEMS = 250


def arrangement(low: Floats, high: Floats, normals: Floats, strikes: Floats, most: int) -> Floats | None:
    """Every vertex in the box, or None if that takes trying more than `most` candidates."""
    size, width = len(low), high - low
    families = _families(normals * width, strikes - normals @ low)
    if math.comb(len(families), size) > MAX_SYSTEMS:
        return None
    systems = list(combinations(families, size))
    if sum(math.prod(len(levels) for _, levels in system) for system in systems) > most:
        return None
    found = []
    for system in systems:
        matrix = np.array([normal for normal, _ in system])
        if np.linalg.matrix_rank(matrix) == size:
            levels = np.stack(np.meshgrid(*(levels for _, levels in system), indexing="ij"))
            found.append(np.linalg.solve(matrix, levels.reshape(size, -1)).T)
    points = np.concatenate(found)
    points = np.ascontiguousarray(points[((points > -1e-7) & (points < 1 + 1e-7)).all(axis=1)])
    distinct = np.unique((points.round(13) + 0.0).view(f"V{8 * size}"), return_index=True)[1]
    return np.asarray(low + width * np.clip(points[np.sort(distinct)], 0, 1))


def _families(normals: Floats, strikes: Floats) -> list[tuple[tuple[float, ...], list[float]]]:
    """Parallel planes grouped under one normal, in the unit box and with its faces."""
    families = {tuple(axis): {0.0, 1.0} for axis in np.eye(normals.shape[1]).tolist()}
    leads = normals[np.arange(len(normals)), np.argmax(np.abs(normals), axis=1)]
    for normal, level in zip((normals / leads[:, None]).tolist(), (strikes / leads).tolist(), strict=True):
        families.setdefault(tuple(normal), set()).add(level)
    return [(normal, sorted(levels)) for normal, levels in families.items()]
