"""The best superchannel of a global task: "ppt", "ns" and "ppt-ns"."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from fapure_jax.protocols.problem import Evaluation, Problem, ProtocolClass
from fapure_jax.protocols.stand_in import generic_channel
from fapure_jax.protocols.task import NO_CHANNEL
from fapure_jax.quantum.superchannel import Superchannel
from fapure_jax.runtime import is_traced
from fapure_jax.solvers.conic.maximise import maximise, memory_estimate
from fapure_sdp.checks import Certificate
from fapure_sdp.conic.invariant import to_variables
from fapure_sdp.errors import InputError
from fapure_sdp.families.superchannel.feasible_set import GlobalSuperchannels
from fapure_sdp.families.superchannel.performance import (
    fidelity_by_state,
    performance_operator,
    span_basis,
)
from fapure_sdp.limits import require_memory
from fapure_sdp.symmetry.subalgebras import read_sectors, sectors_of

# Past these no machine could build the set, so its diagrams are not even listed.
_HOPELESS_COPIES = 1000
_HOPELESS_COORDINATES = 1e10


class Superchannels(ProtocolClass):
    def evaluate(self, problem: Problem) -> Evaluation:
        settings, programs = problem.settings, _programs(problem)
        require_memory(
            repr(settings.protocol),
            settings.copies,
            lambda copies: _memory(programs(copies), settings.solver),
        )
        program, instance = programs(settings.copies), problem.instance()
        # The basis is held constant. The optimum extends to all of A with no terms between the
        # span and its complement, and to first order those are all that the cut leaves out of Ξ.
        sources = instance.sources
        sources = jax.lax.stop_gradient(sources) if is_traced(sources) else sources
        basis = span_basis(sources, settings.copies)
        operator = performance_operator(program.space, instance, basis)
        solved = maximise(
            program.feasible(),
            to_variables(program.embedding(), operator),
            tol=settings.tol,
            solver=settings.solver,
            threshold=problem.threshold,
        )
        points = solved.points | {"basis": basis}
        layout = tuple((name, getattr(program, name)) for name in ("protocol", "real", "sectors"))
        return Evaluation(solved.value, solved.upper, points, "superchannel", solved.solver, layout)

    def realise(self, problem: Problem, certificate: Certificate) -> dict[str, Any]:
        copies, instance = problem.settings.copies, problem.instance()
        real, sectors = certificate.layout["real"], read_sectors(certificate.layout["sectors"])
        program = dataclasses.replace(_programs(problem)(copies), real=real, sectors=sectors)
        primal, basis = certificate.points["primal"], certificate.points["basis"]
        sent, received = program.dims
        systems = {"A": sent**copies, "B": sent**copies, "C": received**copies, "D": sent}
        coordinates = program.embedding() @ primal
        return {
            "superchannel": Superchannel(systems, functools.partial(program.choi, primal, basis)),
            "by_state": fidelity_by_state(program.space, instance, basis, coordinates),
        }

    def seconds(self, problem: Problem) -> float:
        program = _programs(problem)(problem.settings.copies)
        if _is_hopeless(program):
            return math.inf
        # Fitted to BB84 at one to three copies, with a few seconds for each compiled method.
        variables, cones = program.size().variables, program.size().cone_sizes()
        step = (3.5e-8 if program.real else 6e-8) * sum(size**2.3 for size in cones)
        first_order = 4 + step * 13 / math.sqrt(problem.settings.tol)
        interior_point = 8 + 8e-7 * variables**2 + 5e-11 * variables**3
        return min(first_order, interior_point)


def _programs(problem: Problem) -> Callable[[int], GlobalSuperchannels]:
    """The program of this problem at any number of copies, with nothing yet built."""
    one = problem.task.instance(problem.pre, 1)
    if one.channel is None:
        raise InputError(NO_CHANNEL)
    # The Haar ensemble is closed under conjugation, so its average is real though its kets are not.
    is_haar = getattr(problem.task, "states", ()) is None
    real = not np.iscomplexobj(one.channel) and (is_haar or not np.iscomplexobj(one.sources))
    states = math.inf if is_haar else len(one.sources)
    dims = one.sources.shape[-1], one.noisy.shape[-1]
    sectors = sectors_of(generic_channel(problem, one), dims)
    return functools.partial(
        GlobalSuperchannels.on, problem.settings.protocol, states, dims, real=real, sectors=sectors
    )


def _is_hopeless(program: GlobalSuperchannels) -> bool:
    return program.copies > _HOPELESS_COPIES or program.space.size > _HOPELESS_COORDINATES


def _memory(program: GlobalSuperchannels, solver: str) -> float:
    if _is_hopeless(program):
        return program.building_memory()
    size = program.size()
    return program.building_memory() + memory_estimate(size.variables, size.cone_sizes(), solver)
