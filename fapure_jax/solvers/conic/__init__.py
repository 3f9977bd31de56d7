"""The solvers of a program on a feasible set."""
