"""The feasible set of each protocol class, as plain block-diagonal data."""
