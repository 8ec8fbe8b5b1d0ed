"""Symmetric matrices over the parameters, with only the entries that matter.

Those are blocks of parameters that can be mistaken for each other, and a border for the few that
are shared all over the network. That shape is called an arrowhead, and it is cheap to invert.
"""

import attrs
import numpy as np
from scipy import sparse

#: The label of a parameter that belongs to the border.
SHARED = -1


@attrs.frozen(eq=False)
class Layout:
    """Which entries are kept."""

    size: int
    #: The parameters of each block. Blocks of one size are stacked, as ``[block, member]``.
    stacks: list[np.ndarray]
    shared: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray) -> "Layout":
        """Parameters with one label form a block."""
        local = np.flatnonzero(labels != SHARED)
        local = local[np.argsort(labels[local], kind="stable")]
        sizes = np.bincount(labels[local])[labels[local]]
        stacks = [local[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
        return cls(len(labels), stacks, np.flatnonzero(labels == SHARED))

    @property
    def entries(self) -> int:
        """How many numbers a matrix holds."""
        return self.size * len(self.shared) + sum(s.size * s.shape[1] for s in self.stacks)

    def product(self, left: np.ndarray, right: np.ndarray) -> "Arrowhead":
        """The symmetric part of ``left.T @ right``. Both are ``[row, parameter]``."""
        blocks = []
        for stack in self.stacks:
            block = (left.T[stack] @ right.T[stack].mT).astype(float, copy=False)
            blocks.append((block + block.mT) / 2)
        border = (left.T @ right[:, self.shared] + right.T @ left[:, self.shared]) / 2
        return Arrowhead(self, blocks, border.astype(float, copy=False))

    def kept(self, matrix: sparse.csr_array) -> "Arrowhead":
        """The entries of a sparse matrix that the layout has room for."""
        blocks = []
        for stack in self.stacks:
            entries = matrix[_rows_and_columns(stack)]
            blocks.append(np.reshape(entries, (*stack.shape, -1)))
        return Arrowhead(self, blocks, matrix[:, self.shared].toarray())


@attrs.frozen(eq=False)
class Arrowhead:
    layout: Layout
    #: For each stack of the layout, as ``[block, member, member]``.
    blocks: list[np.ndarray]
    #: As ``[parameter, shared parameter]``. Its rows of the shared ones are the corner.
    border: np.ndarray

    def __add__(self, other: "Arrowhead") -> "Arrowhead":
        blocks = [a + b for a, b in zip(self.blocks, other.blocks, strict=True)]
        return Arrowhead(self.layout, blocks, self.border + other.border)

    def __mul__(self, factor: float) -> "Arrowhead":
        return Arrowhead(self.layout, [factor * b for b in self.blocks], factor * self.border)

    def __sub__(self, other: "Arrowhead") -> "Arrowhead":
        return self + other * -1

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        shared = self.layout.shared
        product = self.border @ vector[shared]
        product[shared] = vector @ self.border
        for stack, block in zip(self.layout.stacks, self.blocks, strict=True):
            product[stack] += np.einsum("bij,bj->bi", block, vector[stack])
        return product

    def diagonal(self) -> np.ndarray:
        shared = self.layout.shared
        diagonal = np.empty(self.layout.size)
        diagonal[shared] = self.border[shared].diagonal()
        for stack, block in zip(self.layout.stacks, self.blocks, strict=True):
            diagonal[stack] = np.einsum("bii->bi", block)
        return diagonal

    def scaled(self, scale: np.ndarray) -> "Arrowhead":
        """Each row and each column times its ``scale``."""
        blocks = [
            block * scale[stack][:, :, None] * scale[stack][:, None, :]
            for stack, block in zip(self.layout.stacks, self.blocks, strict=True)
        ]
        border = self.border * np.outer(scale, scale[self.layout.shared])
        return Arrowhead(self.layout, blocks, border)

    def plus_diagonal(self, diagonal: np.ndarray) -> "Arrowhead":
        shared = self.layout.shared
        blocks = [
            block + diagonal[stack][:, None] * np.eye(stack.shape[1])
            for stack, block in zip(self.layout.stacks, self.blocks, strict=True)
        ]
        border = self.border.copy()
        border[shared] += np.diag(diagonal[shared])
        return Arrowhead(self.layout, blocks, border)

    def with_positive_blocks(self) -> "Arrowhead":
        """Noise, or a point away from the maximum, can make an eigenvalue negative."""
        return attrs.evolve(self, blocks=[_positive_part(block) for block in self.blocks])

    def listed(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each block, and the corner, as its parameters and their matrix."""
        layout = self.layout
        blocks = [
            block
            for stack, matrices in zip(layout.stacks, self.blocks, strict=True)
            for block in zip(stack, matrices, strict=True)
        ]
        if len(layout.shared):
            blocks.append((layout.shared, self.border[layout.shared]))
        return blocks

    def sparse(self) -> sparse.csr_array:
        layout = self.layout
        row = np.arange(layout.size).repeat(len(layout.shared))
        column = np.tile(layout.shared, layout.size)
        border = self.border.ravel()
        mirrored = ~np.isin(row, layout.shared)
        parts = [(border, row, column), (border[mirrored], column[mirrored], row[mirrored])]
        for stack, block in zip(layout.stacks, self.blocks, strict=True):
            parts.append((block.ravel(), *_rows_and_columns(stack)))
        entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((entries, (rows, columns)), shape=(layout.size, layout.size))


class Inverse:
    """That of a matrix with positive blocks, plus a positive diagonal.

    With D for the blocks, C for the border and S = corner - Cᵀ D⁻¹ C for the Schur complement, it
    is D⁻¹ + W S⁻¹ Wᵀ. Here W is -D⁻¹ C, with the identity in the rows of the shared parameters.
    """

    def __init__(self, matrix: Arrowhead, diagonal: np.ndarray) -> None:
        self._layout = matrix.layout
        shared = matrix.layout.shared
        self._blocks = [np.linalg.inv(block) for block in matrix.plus_diagonal(diagonal).blocks]
        self._w = -self._solve_blocks(matrix.border)
        self._w[shared] = np.eye(len(shared))
        schur = _positive_part(self._w.T @ matrix.border) + np.diag(diagonal[shared])
        self._w_over_schur = self._w @ np.linalg.inv(schur)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        """The exact product with an array of shape ``[parameter, column]``, in its precision."""
        solved = self._solve_blocks(columns)
        if len(self._layout.shared):
            solved += self._w_over_schur @ (self._w.T @ columns)
        return solved

    def kept(self) -> Arrowhead:
        """The entries that the layout has room for."""
        own = Arrowhead(self._layout, self._blocks, np.zeros_like(self._w))
        return own + self._layout.product(self._w.T, self._w_over_schur.T)

    def _solve_blocks(self, columns: np.ndarray) -> np.ndarray:
        solved = np.zeros(columns.shape, np.result_type(columns, np.float32))
        for stack, block in zip(self._layout.stacks, self._blocks, strict=True):
            solved[stack] = block.astype(solved.dtype, copy=False) @ columns[stack]
        return solved


def _positive_part(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values.clip(0)[..., None, :]) @ vectors.mT


def _rows_and_columns(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = stack.shape[1]
    return stack.repeat(size), np.tile(stack, size).ravel()
