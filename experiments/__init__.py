"""The paper's results, the benchmarks, and the dense programs that both are compared with."""
