"""Save, load, verify and export results."""
