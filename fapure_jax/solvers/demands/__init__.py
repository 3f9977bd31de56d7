"""Solve a convex class for a worst case or under floors. It all runs on NumPy."""
