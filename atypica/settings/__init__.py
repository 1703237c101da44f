"""Frozen settings. Standard library only, so that --help stays quick."""
