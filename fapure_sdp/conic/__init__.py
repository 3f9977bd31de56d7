"""Programs on a feasible set: their data, their certificate, and their form in cvxpy."""
