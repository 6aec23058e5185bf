"""Finding the square lattice that pixels' middles lie on.

Points are complex numbers here, so that a lattice is `anchor + edge * (a + bi)`, and its rotation
and scale are the one number `edge`.
"""

from typing import NamedTuple

import numpy as np

# In pixels. Middles this near to different nodes are more than 0.9 of a pixel apart.
_MOST_OFFSET = 0.04
_MOST_STRETCH = 0.01
_MOST_UPRIGHT_OFFSET = 0.002  # anything more may be a slight rotation, which is worth fitting


class Alignment(NamedTuple):
    origin: np.ndarray  # (2,): the corner of cell (0, 0)
    axes: np.ndarray  # (2, 2)
    cells: np.ndarray  # (pixels, 2)


def axes_of(edge: complex) -> np.ndarray:
    return np.array([[edge.real, edge.imag], [-edge.imag, edge.real]])


def align_upright(middles: np.ndarray, size: float) -> Alignment | None:
    """The unrotated lattice with exactly this spacing, if the middles lie on it."""
    points = _complex(middles)
    nodes = np.round((points - points[0]) / size)
    return _accept(points, nodes, complex(size), _MOST_UPRIGHT_OFFSET)


def align_rotated(middles: np.ndarray, size: float, edge: complex, seed: int) -> Alignment | None:
    """The lattice whose edge is near `edge`, if the middles lie on one."""
    points = _complex(middles)
    offsets = points - points[seed]
    distance = np.abs(offsets) / size
    # A rough edge miscounts cells far from the seed, so it is refined over ever wider circles.
    shift, radius = 0j, 3.0
    while radius < 3 * distance.max():
        near = offsets[distance <= radius]
        nodes = np.round((near - shift) / edge)
        if spread := np.sum(np.abs(nodes - nodes.mean()) ** 2):
            edge = complex(np.sum(np.conj(nodes - nodes.mean()) * near) / spread)
            shift = np.mean(near - edge * nodes)
        radius *= 3
    if abs(abs(edge) / size - 1) > _MOST_STRETCH:
        return None
    return _accept(points, np.round((offsets - shift) / edge), edge, _MOST_OFFSET)


def likely_edge(to_neighbour: np.ndarray, size: float) -> complex:
    """A pixel's edge, from the directions in which the closest middles lie from each other."""
    steps = _complex(to_neighbour)
    length = np.abs(steps)
    closest = steps[length <= 1.08 * length.min()]
    if length.min() > 1.1 * size:
        return complex(size)  # no pixels adjoin, so nothing shows a rotation
    # The fourth power makes the four directions of a square lattice one.
    direction = np.mean((closest / np.abs(closest)) ** 4)
    return complex(size * np.exp(0.25j * np.angle(direction)) if abs(direction) > 0.9 else size)


def _complex(xy: np.ndarray) -> np.ndarray:
    return xy[:, 0] + 1j * xy[:, 1]


def _accept(points: np.ndarray, nodes: np.ndarray, edge: complex, most: float) -> Alignment | None:
    residual = points - points[0] - edge * nodes
    if np.abs(residual - residual.mean()).max() > most * abs(edge):
        return None
    corner = points[0] + residual.mean() - edge * (0.5 + 0.5j)
    cells = np.column_stack([nodes.real, nodes.imag]).astype(np.int64)
    return Alignment(np.array([corner.real, corner.imag]), axes_of(edge), cells)
