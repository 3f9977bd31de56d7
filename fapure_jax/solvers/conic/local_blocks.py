"""The Newton matrix of a large program on NumPy: H = Σ_cones Fᵀ (W ⊗ W) F, with W = G G†.

F is a cone's sparse map from the variables that it holds, so each term is two products of a
sparse and a dense matrix. Cones with about as many variables are taken together. Cones such as
X ⪰ 0 and 1 − X ⪰ 0 are *twins*: they have the same F but for its sign, and are added at once.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fapure_jax.solvers import triangular
from fapure_jax.solvers.conic import frontal, large_cones
from fapure_jax.solvers.conic.preconditioner import SECOND_SHIFT, SHARPENED_SIZES, Shift
from fapure_jax.solvers.engine import NUMPY
from fapure_sdp.arrays import dagger
from fapure_sdp.conic.stacked import Stacked

# A cone that holds this share of the variables is treated as holding all, which needs no scatter.
_WIDE = 0.4
# The entries of a group's largest array, which should stay near the processor's cache.
_GROUP_ENTRIES = 400_000
# A group ends where a cone would be padded to more than its width over this.
_FILL = 0.75


class _Cone(NamedTuple):
    """Positions in a stack, and F as its entries: a packed row, a variable and a value."""

    twins: list[int]
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    variables: np.ndarray


class _Group(NamedTuple):
    """Some cones of one stack.

    Attributes:
        twins: Shape (cones, twins). One past the stack's last cone stands for none.
        variables: Shape (cones, width); `None` if the width is all variables.
        separate: Each Fᵀ, along the diagonal.
        joined: The same; side by side if the width is all variables.
        targets: Where each entry of the cones' terms goes in H.
        large: Each cone as a `LargeCone`, where all are such.
    """

    stack: int
    twins: np.ndarray
    variables: np.ndarray | None
    separate: Any
    joined: Any
    targets: np.ndarray | None
    large: list[large_cones.LargeCone]


class LocalBlocks(NamedTuple):
    """The cones of a set in groups, which number its `size` free variables in `order`.

    `places` is the inverse of that permutation.
    """

    size: int
    groups: list[_Group]
    order: np.ndarray
    places: np.ndarray
    fronts: list[frontal.Front]

    def matrix(self, scalings: list[np.ndarray]) -> np.ndarray:
        """The upper triangle of H in `order`, given G stack by stack."""
        weights = [np.concatenate([g @ dagger(g), 0 * g[:1]]) for g in scalings]
        total = np.zeros((self.size, self.size))
        for group in self.groups:
            _add_terms(group, weights[group.stack][group.twins], total)
        return total

    def inverse(
        self, scalings: list[np.ndarray], shift: Shift, _product: Any, sharpen: bool
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The product with H⁻¹. The arguments are those of `newton.system`."""
        matrix = self.matrix(scalings)
        diagonal = matrix.ravel()[:: self.size + 1]
        diagonal += shift.fraction * np.maximum(diagonal, shift.sizes[self.order])
        if sharpen and self.size in SHARPENED_SIZES:
            factor = self._sharpened(np.triu(NUMPY.upper_factor(matrix)), scalings)
            divide = functools.partial(NUMPY.divide, factor)
        else:
            divide = frontal.factorise(matrix, self.fronts)
        return lambda slope: divide(slope[self.order])[self.places]

    def _sharpened(self, first: np.ndarray, scalings: list[np.ndarray]) -> np.ndarray:
        """With H ≈ UᵀU, the matrix (A U⁻¹)ᵀ (A U⁻¹) is well enough conditioned to factorise."""
        inverse = triangular.invert(first.copy().T).T
        images = np.zeros_like(first)
        padded = [np.concatenate([dagger(g), 0 * g[:1]]) for g in scalings]
        for group in self.groups:
            for twins in group.twins.T:
                scaled = _images(group, _congruence(padded[group.stack][twins[:, None]]).mT)
                if group.variables is None:
                    images += scaled.T @ (scaled @ inverse)
                    continue
                parts = scaled.reshape(len(twins), -1, scaled.shape[1])
                for part, variables in zip(parts, group.variables, strict=True):
                    images[variables] += part.T @ (part @ inverse[variables])
        second = triangular.multiply(inverse.T, images, from_right=False)
        second[np.diag_indices(self.size)] += SECOND_SHIFT
        second = NUMPY.upper_factor(second.T)
        return triangular.multiply(second.T, first.T, from_right=True).T


def _add_terms(group: _Group, weights: np.ndarray, total: np.ndarray) -> None:
    """Add the terms of a group's cones to H. Only its upper triangle need be right."""
    if not group.large:
        terms = group.joined @ _images(group, _congruence(weights))
    elif group.variables is None:
        for cone, twins in zip(group.large, weights, strict=True):
            cone.add_term(twins, total)
        return
    else:
        terms = np.zeros((*group.variables.shape, group.variables.shape[1]))
        for k, cone in enumerate(group.large):
            cone.add_term(weights[k], terms[k])
    if group.targets is None:
        total += terms
    else:
        np.add.at(total.ravel(), group.targets, terms.ravel())


def _congruence(matrices: np.ndarray) -> np.ndarray:
    """X ↦ Σ M X M† on packed X, summed over axis 1 of M. Shape (cones, size², size²)."""
    count, twins, size, _ = matrices.shape
    flat = matrices.reshape(count, twins, size * size)
    pairs = (flat.mT @ flat.conj()).reshape(count, size, size, size, size)
    maps = np.real(pairs).transpose(0, 1, 3, 2, 4)
    if pairs.dtype.kind == "c":
        maps = maps + np.imag(pairs).transpose(0, 1, 3, 4, 2)
    return maps.reshape(count, size * size, size * size)


def _images(group: _Group, maps: np.ndarray) -> np.ndarray:
    """Mᵀ F for each cone's map M, one below the other."""
    count, entries, _ = maps.shape
    images = (group.separate @ maps.reshape(-1, entries)).reshape(count, -1, entries)
    return np.ascontiguousarray(images.mT).reshape(count * entries, -1)


def prepare(form: Stacked, linear: Any) -> LocalBlocks:
    """The groups, from the sorted sparse map of the free variables to the packed cones."""
    size, start, stacks, groups = linear.shape[1], 0, [], []
    for padding, _ in form.stacks:
        part = linear[start : start + padding.size]
        stacks.append(_distinct(part, len(padding), padding[0].size))
        start += padding.size
    order, fronts = frontal.analyse([cone.variables for cones in stacks for cone in cones], size)
    places = np.argsort(order)
    for stack, (padding, _) in enumerate(form.stacks):
        entries = padding[0].size
        cones = [
            cone._replace(columns=places[cone.columns], variables=np.sort(places[cone.variables]))
            for cone in stacks[stack]
        ]
        for width, members in _by_width(cones, size, entries):
            groups.append(_group(stack, members, padding, width, size))
    return LocalBlocks(size, groups, order, places, fronts)


def _distinct(linear: Any, count: int, entries: int) -> list[_Cone]:
    rows = np.repeat(np.arange(count * entries) % entries, np.diff(linear.indptr))
    distinct: dict[bytes, _Cone] = {}
    for position in range(count):
        part = slice(*linear.indptr[[position * entries, (position + 1) * entries]])
        values = linear.data[part]
        if values.size:
            terms = rows[part], linear.indices[part], values * np.sign(values[0])
            key = b"".join(term.tobytes() for term in terms)
            if key not in distinct:
                distinct[key] = _Cone([], *terms, np.unique(terms[1]))
            distinct[key].twins.append(position)
    return sorted(distinct.values(), key=lambda cone: -cone.variables.size)


def _by_width(cones: list[_Cone], size: int, entries: int) -> Iterator[tuple[int, list[_Cone]]]:
    while cones:
        width = cones[0].variables.size
        if width >= _WIDE * size:
            # Each such group adds to all of H, so it may take as much memory as that.
            most = max(_GROUP_ENTRIES, size**2) // (entries * max(size, entries))
            width, least = size, _WIDE * size
        else:
            most = _GROUP_ENTRIES // max(width, entries) ** 2
            least = _FILL * width if len(cones) * width**2 > _GROUP_ENTRIES / 20 else 0
        members = [cone for cone in cones[: max(most, 1)] if cone.variables.size >= least]
        yield width, members
        cones = cones[len(members) :]


def _group(stack: int, cones: list[_Cone], padding: np.ndarray, width: int, size: int) -> _Group:
    missing, entries = len(padding), padding[0].size
    most = max(len(cone.twins) for cone in cones)
    twins = np.array([cone.twins + [missing] * (most - len(cone.twins)) for cone in cones])
    owners = np.repeat(np.arange(len(cones)), [cone.values.size for cone in cones])
    rows = entries * owners + np.concatenate([cone.rows for cone in cones])
    values = np.concatenate([cone.values for cone in cones])
    is_wide = width == size
    slots = np.concatenate(
        [c.columns if is_wide else np.searchsorted(c.variables, c.columns) for c in cones]
    )
    shape = len(cones) * width, len(cones) * entries
    separate = sparse.csr_array((values, (width * owners + slots, rows)), shape)
    large = _as_large(separate, len(cones), padding)
    if is_wide:
        joined = sparse.csr_array((values, (slots, rows)), (size, shape[1]))
        return _Group(stack, twins, None, separate, joined, None, large)
    # A narrower cone is filled up with other variables, whose terms are zero.
    spare = (np.setdiff1d(np.arange(width), c.variables, assume_unique=True) for c in cones)
    variables = np.array(
        [np.append(c.variables, more)[:width] for c, more in zip(cones, spare, strict=True)]
    )
    targets = (size * variables[:, :, None] + variables[:, None]).ravel()
    return _Group(stack, twins, variables, separate, separate, targets, large)


def _as_large(separate: Any, count: int, padding: np.ndarray) -> list[large_cones.LargeCone]:
    """The cones along the diagonal of `separate`, or none unless each is a `LargeCone`."""
    size, width, cones = padding.shape[-1], separate.shape[0] // count, []
    if size < large_cones.SMALLEST:
        return []
    for k in range(count):
        adjoint = separate[k * width : (k + 1) * width, k * size**2 : (k + 1) * size**2]
        if (cone := large_cones.prepare(adjoint, size, padding.dtype.kind == "c")) is None:
            return []
        cones.append(cone)
    return cones
