"""Cut the points that are left into chunks, sized by how long the earlier ones took."""

import collections
import dataclasses
import time
from collections.abc import Callable

import numpy as np

from fapure_jax.protocols.problem import Problem
from fapure_jax.search.multistart import has_trainable
from fapure_jax.studies.batching import batch_width
from fapure_jax.studies.chunk import Chunk
from fapure_jax.studies.grid import Grid
from fapure_jax.studies.outcomes import Columns, Status, unsolved
from fapure_sdp.errors import InputError

_MOST_BATCHES = 64  # in one chunk, which bounds its memory
# A chunk aims at this share of the time so far, within these seconds: a stopped study loses
# little, and a long one does not write a file every second.
_SHARE, _SECONDS = 0.02, (1, 30)
# A model of the running time is trusted only where it rules out a quick study.
_SLOW_SECONDS = 20


@dataclasses.dataclass(eq=False)
class _Group:
    """Points of one structure that are not yet in a chunk."""

    points: np.ndarray
    example: Problem
    width: int
    starts: int
    solved: int = 0
    seconds_each: float = np.inf


class Backlog:
    """An iterator over the chunks of the pending points of a grid.

    Args:
        pending: Whether each point of the grid is still to be solved.
        size: The points in a chunk, if they are not to follow the measured speed.
        reject: Takes points that are no valid problem, with their outcomes.
    """

    def __init__(
        self,
        grid: Grid,
        pending: np.ndarray,
        size: int | None,
        reject: Callable[[np.ndarray, Columns], None],
    ) -> None:
        self.grid, self.size, self.began = grid, size, time.perf_counter()
        self.groups: collections.deque[_Group] = collections.deque()
        self.flying: dict[int, _Group] = {}
        # Seconds for a group's first chunk, which compiles, and for each point of a later one.
        self.cold = self.warm = 0.0
        for group in grid.groups():
            points = group[pending[group]]
            try:
                if len(points):
                    self.groups.append(self._group(points, len(group)))
            except InputError as error:
                for start in range(0, len(points), 10_000):
                    part = points[start : start + 10_000]
                    reject(part, unsolved(len(part), Status.INVALID, str(error)))

    def _group(self, points: np.ndarray, whole: int) -> _Group:
        example = self.grid.problem(points[0])
        starts = self.grid.starts if has_trainable(example.pre) else 0
        try:
            width = batch_width(example, starts, None if "sample" in self.grid.sizes else whole)
        except InputError:  # a limit, which solving the points will report
            width = 0
        # A proof batches its own corners.
        return _Group(points, example, 0 if starts and self.grid.proof else width, starts)

    def __iter__(self) -> "Backlog":
        return self

    def __next__(self) -> Chunk:
        if not self.groups:
            raise StopIteration
        group = self.groups[0]
        points, group.points = np.split(group.points, [self.size or self._size(group)])
        if not len(group.points):
            self.groups.popleft()
        self.flying[points[0]] = group
        problems = self.grid.batch(group.example, points)
        return Chunk(points, problems, group.width, group.starts, self.grid.proof)

    def _size(self, group: _Group) -> int:
        seconds = np.clip(_SHARE * (time.perf_counter() - self.began), *_SECONDS)
        width = max(group.width, 1)
        return width * int(np.clip(seconds / (group.seconds_each * width), 1, _MOST_BATCHES))

    def finished(self, chunk: Chunk, seconds: float) -> None:
        """Learn from the time that a chunk took."""
        group = self.flying.pop(chunk.points[0], None)
        if group is None or not seconds:
            return
        group.seconds_each = seconds / len(chunk)
        if group.solved:
            self.warm = group.seconds_each
        else:
            self.cold = seconds
        group.solved += len(chunk)

    def seconds_saved(self, workers: int) -> float:
        """About how much sooner several workers would finish, each compiling for itself."""
        points = sum(len(group.points) for group in self.groups)
        if points < 2:
            return 0.0
        seconds = self.warm * points + self.cold * sum(not group.solved for group in self.groups)
        if not self.groups[0].solved and (modelled := _modelled(self.groups[0])) > _SLOW_SECONDS:
            seconds += modelled
        return seconds * (1 - 1 / min(workers, points)) - self.cold


def _modelled(group: _Group) -> float:
    try:
        return group.example.seconds()
    except InputError:
        return 0.0
