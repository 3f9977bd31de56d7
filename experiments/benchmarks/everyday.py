"""Seeded everyday tasks over every convex class, at sizes that take well under a second."""

from typing import Any, NamedTuple

import numpy as np

import fapure_jax as fp

Random = np.random.Generator

_NOISES = ("damping", "depolarizing", "relaxation", "dephasing", "device", "weak complex")
_SUCCESSES = (0.001, 0.01, 0.01, 0.1, 0.1, 0.5, 0.9, 0.999)
# Each kind of question, and how often it is asked.
_SHARES = {
    "distil, probabilistic": 34,
    "distil": 8,
    "Bell ensemble": 7,
    "distributed superchannel": 3,
    "fixed distributed": 2,
    "postp, probabilistic": 20,
    "postp": 12,
    "prep": 5,
    "superchannel": 8,
    "none": 1,
    "qutrits": 3,
}


class Question(NamedTuple):
    """The arguments of `solve`, and what they are in words."""

    kind: str
    physics: str
    task: Any
    protocol: str
    options: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.kind}: {self.protocol!r} with {self.options}, {self.physics}"


def question(seed: int) -> Question:
    """The task of a seed."""
    random = np.random.default_rng(seed)
    shares = np.array(list(_SHARES.values()))
    kind = str(random.choice(list(_SHARES), p=shares / shares.sum()))
    name, error = _pick(random, *_NOISES), _error(random)
    if kind == "qutrits":
        return _qutrits(random, error)
    noise = _noise(random, name, error)
    is_global = kind in ("postp, probabilistic", "postp", "prep", "superchannel", "none")
    words, task, protocol, options = (_global if is_global else _distributed)(
        random, kind, name, noise
    )
    return Question(kind, f"{name} at {error:.2g}, {words}", task, protocol, options)


def _global(random: Random, kind: str, name: str, noise: Any) -> tuple[str, Any, str, dict]:
    ensemble = _pick(random, "real", "complex", "near-equal", "near-equal", "bb84", "haar")
    count, weights = int(random.integers(2, 6)), None
    if ensemble in ("bb84", "haar"):
        states = fp.bb84() if ensemble == "bb84" else "haar"
    else:
        states = _gaussian(random, count, 2)
        states = np.real(states) if ensemble == "real" else states
        if ensemble == "near-equal":
            states = states[0] + 10 ** random.uniform(-4, -1) * states
        states = states / np.linalg.norm(states, axis=1, keepdims=True)
        weights = _pick(random, None, random.dirichlet(np.ones(count)))
    options: dict[str, Any] = {"copies": _pick(random, 1, 2, 2, 3, 3, 4, 5, 6, 8)}
    protocol = kind.split(",")[0]
    if kind == "postp" and ensemble != "haar":
        options["copies"] = _pick(random, options["copies"], int(random.integers(9, 31)))
    elif kind == "postp, probabilistic":
        options["success"] = _pick(random, *_SUCCESSES)
    elif kind == "superchannel":
        protocol = _pick(random, "ppt", "ns", "ppt-ns")
        is_small = ensemble in ("real", "bb84") and name != "weak complex"
        options["copies"] = _pick(random, 1, 2) if is_small else 1
    if protocol == "postp" and 1 < options["copies"] <= 4 and random.random() < 0.2:
        options["outputs"] = 2
    return f"{ensemble} states", fp.GlobalTask(states, noise, weights=weights), protocol, options


def _qutrits(random: Random, error: float) -> Question:
    spread = _pick(random, 1.0, 10 ** random.uniform(-4, -1))
    kets = np.eye(1, 3) + spread * _gaussian(random, int(random.integers(2, 5)), 3)
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    task, protocol = fp.GlobalTask(kets, fp.depolarizing(error=error, dim=3)), "prep"
    options: dict[str, Any] = {"copies": _pick(random, 1, 2, 3)}
    if random.random() < 0.8:
        protocol, options["success"] = "postp", _pick(random, 1.0, 1.0, 1.0, *_SUCCESSES)
    physics = f"depolarizing at {error:.2g}, states {spread:.2g} apart"
    return Question("qutrits", physics, task, protocol, options)


def _distributed(random: Random, kind: str, name: str, noise: Any) -> tuple[str, Any, str, dict]:
    is_generic, is_even = name == "weak complex", random.random() < 0.7
    other = noise if is_even else _noise(random, name, _error(random))
    options: dict[str, Any] = {"copies": 2 if is_generic else _pick(random, 2, 2, 2, 3, 3, 4, 5)}
    protocol, targets = "postp", "phi+"
    if kind == "Bell ensemble":
        targets = _pick(random, "bell-pauli", "bell-basis")
        options["copies"] = 1 if is_generic else _pick(random, 1, 2)
    elif kind == "distributed superchannel":
        protocol = _pick(random, "ppt", "ns", "ppt-ns")
        options["copies"] = 1 if is_generic else _pick(random, 1, 1, 1, 2)
    elif kind == "fixed distributed":
        protocol, options = _pick(random, "none", "dejmps", "recurrence"), {}
    if kind == "distil, probabilistic" or (kind == "Bell ensemble" and random.random() < 0.6):
        options |= {"success": _pick(random, *_SUCCESSES), "ppt_failure": random.random() < 0.5}
    if kind.startswith("distil") and 1 < options["copies"] <= 4 and random.random() < 0.15:
        options["outputs"] = 2
    words = f"{targets}, {'equal' if is_even else 'unequal'} sides"
    return words, fp.DistributedTask(noise, other, targets=targets), protocol, options


def _error(random: Random) -> float:
    return float(10 ** random.uniform(-4, np.log10(0.9)))


def _noise(random: Random, name: str, error: float) -> Any:
    if name in ("relaxation", "device"):
        times = {"t1": 100, "t2": random.uniform(20, 200), "duration": -100 * np.log1p(-error)}
        relaxation = fp.thermal_relaxation(**times, excited=_pick(random, 0.0, 0.0, 0.02))
        gate = fp.depolarizing(error=error * random.random())
        return relaxation if name == "relaxation" else fp.compose(relaxation, gate)
    if name == "weak complex":
        kraus = np.linalg.qr(_gaussian(random, 8, 2))[0].reshape(4, 2, 2)
        return fp.Channel([(1 - error) ** 0.5 * np.eye(2), *(error**0.5 * kraus)])
    models = {"damping": fp.amplitude_damping, "dephasing": fp.phase_flip}
    return models.get(name, fp.depolarizing)(error=error)


def _gaussian(random: Random, *shape: int) -> np.ndarray:
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def _pick(random: Random, *choices: Any) -> Any:
    return choices[random.integers(len(choices))]
