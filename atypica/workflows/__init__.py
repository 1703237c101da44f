"""Wiring only: one module for the shared anatomy and one for each analysis."""
