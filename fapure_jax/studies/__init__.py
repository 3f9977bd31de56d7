"""Sweeps and Monte Carlo studies that resume, on one machine or on a Dask cluster.

A study is a `Grid` of problems for each of its stages: the baseline, the points, and any refined
samples. `run` cuts a grid into chunks, `workers` solves them, and `store` keeps the outcomes.
xarray, Dask and the process pool are imported on first use, so a worker does without them.
"""
