"""Phantoms and implants for the demo, tests and benchmarks."""
