"""Programs over channels: their data, their certificate, and their form in cvxpy."""
