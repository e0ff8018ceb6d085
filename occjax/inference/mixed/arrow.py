"""Symmetric matrices over all effects: many small blocks on the diagonal, and a dense border."""

from typing import NamedTuple

import numpy as np

from occjax.inference.estimate import Floats


class Arrow(NamedTuple):
    """Vectors have the blocks' effects first, block by block, and then the border's."""

    blocks: Floats  # (blocks, width, width)
    edge: Floats  # (blocks, width, border)
    corner: Floats  # (border, border)


class Diagonal(NamedTuple):
    """A matrix without the edge, which need not be symmetric."""

    blocks: Floats
    corner: Floats

    @property
    def T(self) -> "Diagonal":
        return Diagonal(self.blocks.mT, self.corner.T)

    def times(self, vector: Floats) -> Floats:
        """Of one vector, or of each row."""
        inner, border = parted(self.blocks, vector)
        inner = _each(self.blocks, inner).reshape(*border.shape[:-1], -1)
        return np.concatenate([inner, border @ self.corner.T], axis=-1)

    def around(self, matrix: Arrow) -> Arrow:
        """This, times the matrix, times this transposed."""
        return Arrow(
            self.blocks @ matrix.blocks @ self.blocks.mT,
            _by_border(self.blocks @ matrix.edge, self.corner.T),
            self.corner @ matrix.corner @ self.corner.T,
        )

    def between(self, left: Arrow, right: Arrow) -> "Diagonal":
        """The diagonal part of left @ this @ right."""
        blocks = left.blocks @ self.blocks @ right.blocks + _by_border(left.edge, self.corner) @ right.edge.mT
        corner = _flat(left.edge).T @ _flat(self.blocks @ right.edge)
        return Diagonal(blocks, corner + left.corner @ self.corner @ right.corner)


class Inverse(NamedTuple):
    """A⁻¹ = FF', for F = [[blocks, −coupling @ corner], [0, corner]], with triangles on the diagonal."""

    blocks: Floats
    coupling: Floats
    corner: Floats
    is_exact: bool  # false if A was not positive definite, and was made so

    @property
    def half_log_det(self) -> float:
        return float(np.log(np.einsum("gii->gi", self.blocks)).sum() + np.log(np.diagonal(self.corner)).sum())

    def coloured(self, noise: Floats) -> Floats:
        """F @ noise."""
        inner, border = parted(self.blocks, noise)
        border = self.corner @ border
        return joined(_each(self.blocks, inner) - _by_border(self.coupling, border), border)

    def times(self, vector: Floats) -> Floats:
        inner, border = parted(self.blocks, vector)
        border = border - inner.ravel() @ _flat(self.coupling)
        return self.coloured(joined(_each(self.blocks.mT, inner), border @ self.corner))

    def entries(self) -> Arrow:
        """Those where A has any."""
        corner = self.corner @ self.corner.T
        edge = -_by_border(self.coupling, corner)
        return Arrow(self.blocks @ self.blocks.mT - edge @ self.coupling.mT, edge, corner)


def inverted(information: Arrow) -> Inverse:
    """The inverse of the identity plus a matrix, by eliminating the blocks."""
    blocks, exact = _root_of_inverse(information.blocks)
    coupling = blocks @ (blocks.mT @ information.edge)
    corner, also = _root_of_inverse(information.corner - _flat(information.edge).T @ _flat(coupling))
    return Inverse(blocks, coupling, corner, exact and also)


def parted(blocks: Floats, vector: Floats) -> tuple[Floats, Floats]:
    count, width = blocks.shape[:2]
    return vector[..., : count * width].reshape(*vector.shape[:-1], count, width), vector[
        ..., count * width :
    ]


def joined(*parts: Floats) -> Floats:
    return np.concatenate([part.ravel() for part in parts])


def _root_of_inverse(information: Floats) -> tuple[Floats, bool]:
    """Where the curvature is the wrong way, its size is used, which makes a Newton step point uphill."""
    matrix = information + np.eye(information.shape[-1])
    try:
        # The lower root of an inverse is the inverse of an upper root, which is a lower one reversed.
        root, exact = np.linalg.cholesky(matrix[..., ::-1, ::-1]), True
    except np.linalg.LinAlgError:
        sizes, axes = np.linalg.eigh(matrix)
        sizes = np.where(sizes > 1e-6, sizes, np.maximum(-sizes, 0.1))
        root, exact = np.linalg.cholesky(((axes * sizes[..., None, :]) @ axes.mT)[..., ::-1, ::-1]), False
    return (1 / root if root.shape[-1] == 1 else np.linalg.inv(root[..., ::-1, ::-1].mT)), exact


def _each(matrices: Floats, vectors: Floats) -> Floats:
    if vectors.ndim == 2:
        return np.einsum("gij,gj->gi", matrices, vectors)
    return (vectors.swapaxes(0, 1) @ matrices.mT).swapaxes(0, 1)


def _flat(edge: Floats) -> Floats:
    return edge.reshape(edge.shape[0] * edge.shape[1], edge.shape[2])


def _by_border(edge: Floats, other: Floats) -> Floats:
    return (_flat(edge) @ other).reshape(edge.shape[:2] + other.shape[1:])
