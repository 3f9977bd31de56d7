"""Several outputs on hardware: stabiliser codes from the search for perfect gates, chosen by what
they attain under the faults."""

from collections.abc import Iterator

import numpy as np

from fapure_jax.search.hardware.aims import Aim
from fapure_jax.search.hardware.link import Link
from fapure_jax.search.hardware.planning import Choice, shortest_of_best
from fapure_jax.search.local.plans import best_mixture
from fapure_jax.search.local.search import LocalSearch
from fapure_sdp.circuits import building, fitting
from fapure_sdp.circuits.steps import CircuitProtocol, Load
from fapure_sdp.errors import InputError
from fapure_sdp.families.local.lowering import as_circuits
from fapure_sdp.families.options import Settings
from fapure_sdp.watch import current_watch

# The successes with perfect gates at which protocols are taken, beside the floor's own.
_LEVELS = np.geomspace(1, 0.05, 12)


def best_with_outputs(link: Link, settings: Settings, aim: Aim) -> Choice:
    """The best on a link, of the pairs as they come and the protocols that fit it."""
    laid = (fitting.fitted(p, link.nodes, link.alike) for p in _protocols(link, settings, aim))
    choices = [
        Choice(protocol, link.figures(protocol), ())
        for protocol in laid
        if (protocol.reloads or not link.reloads) and not fitting.misfit(protocol, link.nodes)
    ]
    if not choices:
        raise InputError(f"The hardware cannot hold {settings.outputs} outputs at once.")
    return shortest_of_best(choices, aim, settings.tol)


def _protocols(link: Link, settings: Settings, aim: Aim) -> Iterator[CircuitProtocol]:
    outputs = settings.outputs
    best = sorted(np.argsort(-link.raw_fidelities, kind="stable")[:outputs].tolist())
    yield CircuitProtocol(link.copies, ((building.as_circuit(map(Load, best), *best),),))
    copies = (
        int(min(link.copies, fitting.most_registers(link.nodes))) if link.alike else link.copies
    )
    if copies <= outputs:
        return
    perfect = Settings("locc", copies, outputs=outputs, starts=settings.starts, seed=settings.seed)
    search = LocalSearch(link.instance, perfect, max(aim.floor, _LEVELS[-1]))
    search.run()
    for level in (aim.floor, *_LEVELS[aim.floor < _LEVELS]):
        planner = search.planner._replace(most_cnots=2 * fitting.most_gates(link.nodes))
        while planner.most_cnots > 0 and current_watch().seconds_left():
            circuits = as_circuits(best_mixture(planner, level).protocol(copies))
            for plan in circuits.plans:
                yield CircuitProtocol(link.copies, (plan,))
            planner = planner._replace(most_cnots=circuits.cnots(0) + circuits.cnots(1) - 1)
