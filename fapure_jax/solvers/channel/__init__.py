"""The solvers of a program over channels."""
