"""The differentiable face of "postp" and "prep" in a global task."""
