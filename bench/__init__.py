"""The benchmarks. scripts/bench.sh runs them."""
