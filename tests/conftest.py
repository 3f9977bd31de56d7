import os

# The suite runs one process on each core; threaded BLAS would only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Keep the command from writing a compilation cache into the home directory.
os.environ["FAPURE_NO_CACHE"] = "1"

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=10,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
