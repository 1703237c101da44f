"""Measurements of the targets. Run each as `python -m benchmarks.<name>`; docs/benchmarks.md has the figures."""
