"""Voxel-based morphometry, and the slice classifier of the ADDL project."""
