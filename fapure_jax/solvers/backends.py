"""The names that `solver` may take."""

from fapure_sdp.errors import unknown_name

COMPILED = ("auto", "jax")
_BUNDLED = ("scs", "clarabel")


def as_solver(solver: object) -> str:
    """`solver` as "auto", "jax", or the lower-case name of an SDP solver that cvxpy has."""
    name = solver.lower() if isinstance(solver, str) else solver
    if name in COMPILED + _BUNDLED:
        return str(name)
    # cvxpy takes about a second to import, so the compiled path never does.
    from cvxpy.constraints.psd import PSD
    from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC

    known = [
        installed.lower()
        for installed in INSTALLED_CONIC_SOLVERS
        if any(
            cone is PSD or cone.__name__ == "SvecPSD"
            for cone in SOLVER_MAP_CONIC[installed].SUPPORTED_CONSTRAINTS
        )
    ]
    if name not in known:
        raise unknown_name("solver", solver, [*COMPILED, *known])
    return str(name)
