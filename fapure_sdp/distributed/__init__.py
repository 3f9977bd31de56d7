"""The programs of a distributed task, each reduced by the symmetry of its data."""
