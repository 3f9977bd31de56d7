"""The protocol classes of a distributed task."""
