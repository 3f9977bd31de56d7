"""A user's own pair of circuits, turned into steps that the fault model can simulate."""
