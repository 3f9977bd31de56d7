"""States of two qubits with each symmetry, and the bounds of the hierarchy with no search."""

import numpy as np
from scipy.stats import unitary_group

from experiments.benchmarks.hierarchy import bell_diagonal, hierarchy, two_labs, werner
from fapure_jax.protocols.evaluate import evaluate


def random_pair(seed, real=False):
    parts = np.random.default_rng(seed).normal(size=(2, 4, 4))
    root = parts[0] if real else parts[0] + 1j * parts[1]
    return 0.6 * werner(1) + 0.4 * root @ root.conj().T / np.vdot(root, root).real


def turned(pair, seed):
    """The pair after random local unitaries."""
    unitary = np.kron(*unitary_group.rvs(2, size=2, random_state=seed))
    return unitary @ pair @ unitary.conj().T


PAIRS = {
    "werner": werner(0.775),
    "dephased": bell_diagonal(0.7, 0.05, 0.2, 0.05),
    "bell-diagonal": bell_diagonal(0.7, 0.15, 0.1, 0.05),
    "damped": two_labs(),
    "x-shaped": two_labs() + np.fliplr(np.diag([0.03j, 0, 0, -0.03j])),
    "general": random_pair(0),
}


def bound(task, **arguments):
    """The certified optimum of the hierarchy's program."""
    problem = hierarchy(task, **arguments)
    found = evaluate(problem)
    assert -1e-12 <= found.upper - found.value <= problem.settings.tol
    return found.upper
