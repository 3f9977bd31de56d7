"""States, ensembles, channels and pre-processing modules."""
