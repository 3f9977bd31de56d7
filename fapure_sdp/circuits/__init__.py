"""Local protocols gate by gate, the hardware that runs them, and their simulation under faults."""
