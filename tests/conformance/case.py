"""One row of the conformance table."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import fapure_jax as fp


@dataclass(eq=False)
class Case:
    """A call of `solve`, and what is known of it.

    Attributes:
        setting: From `tasks`: the task and its pre-processing as a function of a number x.
        dense: From `dense`: the optimum that `upper` must equal, to within `accuracy`.
        options: The other arguments of `solve`. A `success` moves with x too.
        layout: Entries that the certificate's layout must have, which pin the reduction.
        floor: For a search, a function like `dense` whose value `fidelity` must reach. Without
            one, the result must be optimal.
        independent: The bounds that `verify` must confirm without the reductions.
        flat: Whether the fidelity is the same at every x; otherwise it must have a slope.
        interior: Whether its floors leave an interior; otherwise it must refuse a gradient.
        traces: Whether it runs under `jit` and `vmap`; otherwise it must refuse to.
        quick: The checks that are not marked slow, among "value", "gradient" and "batch".
    """

    protocol: str
    setting: Callable
    dense: Callable
    options: dict = field(default_factory=dict)
    layout: dict = field(default_factory=dict)
    accuracy: float = 1e-8
    floor: Callable | None = None
    independent: tuple[str, ...] = ("fidelity",)
    flat: bool = False
    interior: bool = True
    traces: bool = True
    quick: str = "value"

    def __str__(self):
        options = (f"{name}={getattr(v, 'shape', None) or v}" for name, v in self.options.items())
        return "-".join([self.protocol, self.setting.__name__, *options])

    def call(self, function, x):
        """`solve` or `fidelity` at the point x."""
        task, pre = self.setting(x)
        moved = {"success": self.options["success"] * (1 - x)} if "success" in self.options else {}
        return function(task, self.protocol, pre=pre, **self.options | moved)

    @functools.cached_property
    def result(self):
        return self.call(fp.solve, 0.0)
