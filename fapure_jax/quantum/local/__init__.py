"""A local protocol as two circuits, and what their faults do to it."""
