"""A grid of problems, gathered a batch at a time and never built point by point."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from fapure_jax.protocols.problem import Problem, pose
from fapure_jax.search.proving.prove import Request
from fapure_jax.studies.ingredient import Ingredient
from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol


class Factor(NamedTuple):
    """One step in building an argument of `solve`.

    Attributes:
        name: What it is called in the study's settings.
        argument: "task", "pre", "protocol", "copies", "success", "threshold" or an option.
        combine: The argument, from the arguments so far and a value of the ingredient. It only
            rearranges pytrees, and so serves single values and stacks alike.
    """

    name: str
    argument: str
    ingredient: Ingredient
    combine: Callable[[dict[str, Any], Any], Any] = lambda _, value: value


@dataclasses.dataclass(frozen=True)
class Grid:
    """Points are numbered in row-major order of `sizes`.

    Attributes:
        options: The arguments of `solve` that no axis changes.
        starts: The starts of a search over pre-processing at each point; 0 for none.
        proof: What each such search must prove, if anything.
    """

    sizes: dict[str, int]
    factors: tuple[Factor, ...]
    options: dict[str, Any]
    starts: int = 0
    proof: Request | None = None

    def keeping(self, arguments: Iterable[str], **options: Any) -> "Grid":
        """The smaller grid on which only these arguments are set."""
        factors = tuple(factor for factor in self.factors if factor.argument in arguments)
        used = {name for factor in factors for name in factor.ingredient.axes}
        sizes = {name: size for name, size in self.sizes.items() if name in used}
        return Grid(sizes, factors, options)

    def groups(self) -> list[np.ndarray]:
        """The points, in groups whose problems have one structure, and so stack."""
        shape = tuple(self.sizes.values())
        positions = dict(zip(self.sizes, np.indices(shape, sparse=True), strict=True))
        kinds = np.zeros((), int)
        for ingredient in (factor.ingredient for factor in self.factors):
            if len(ingredient.stacks) > 1:
                own = ingredient.kinds[tuple(positions[name] for name in ingredient.axes)]
                joint = kinds * len(ingredient.stacks) + own
                kinds = np.unique(joint, return_inverse=True)[1].reshape(joint.shape)
        if kinds.size == 1:
            return [np.arange(math.prod(shape))]
        kinds = np.broadcast_to(kinds, shape).ravel()
        return np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])

    def problem(self, point: int) -> Problem:
        """The checked problem at one point. Raises `InputError` if the point is invalid."""
        arguments = self._arguments(np.asarray(point))
        threshold = arguments.pop("threshold", None)
        if arguments.get("success") is None:
            arguments["success"] = 1.0
        if "protocol" in self.sizes:
            # An option that was given for some of the protocols is no fault in the others.
            entry = find_protocol(arguments["protocol"], arguments["task"].distributed)
            success, arguments = arguments["success"], entry.applicable(arguments)
            arguments["success"] = success
        problem = pose(**arguments)
        taken = problem.settings.copies
        if "copies" in self.sizes and taken != arguments["copies"]:
            raise InputError(f"{arguments['protocol']!r} takes {taken} copies, got 1.")
        return dataclasses.replace(problem, threshold=threshold)

    def batch(self, example: Problem, points: np.ndarray) -> Problem:
        """The problems at points of the same group as `example`, along a leading axis."""
        arguments = self._arguments(points)
        pre = None if example.pre is None else arguments["pre"]
        success, threshold = arguments.get("success"), arguments.get("threshold")
        problem = Problem(arguments["task"], pre, success, example.settings, threshold)
        if example.encoder is None:
            return problem
        encoders = np.broadcast_to(example.encoder, (*points.shape, *example.encoder.shape))
        return dataclasses.replace(problem, encoder=encoders)

    def _arguments(self, points: np.ndarray) -> dict[str, Any]:
        indices = np.unravel_index(points, tuple(self.sizes.values())) if self.sizes else ()
        positions = dict(zip(self.sizes, indices, strict=True))
        arguments = dict(self.options)
        for factor in self.factors:
            value = factor.ingredient.take(positions, points.shape)
            arguments[factor.argument] = factor.combine(arguments, value)
        return arguments
