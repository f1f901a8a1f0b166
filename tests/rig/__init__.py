"""Runs the real programs on loopback and in network namespaces, for the end-to-end tests and the benchmarks."""
