"""The classes that are one channel on n copies: "postp" and "prep" of a global task."""
