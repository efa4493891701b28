"""The measurements behind docs/benchmarks.md. Run each through the Makefile."""
