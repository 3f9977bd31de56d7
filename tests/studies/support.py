"""A study that several tests share, and channels that misbehave."""

import os
import time

import numpy as np

import fapure_jax as fp
from fapure_jax.quantum.channel import Operation

# Enough points to be solved as batches.
OVER = {"survival": np.linspace(0, 1, 21), "angle": np.linspace(-3, 3, 15)}


def damped(survival=0.5):
    return fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=survival))


def chunk_files(directory):
    return sorted((directory / "chunks").glob("points-*.npz"))


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.002)


class Faulty(Operation):
    """The identity, which raises at `level` 1, is NaN at 2, and ends its process at 3."""

    level: float
    is_channel = True

    @property
    def dims(self):
        return 2, 2

    def choi(self):
        if self.level == 1:
            raise ZeroDivisionError("a fault")
        if self.level == 3:
            os._exit(9)
        return np.outer([1.0, 0, 0, 1], [1, 0, 0, 1]) * (np.nan if self.level == 2 else 1)
