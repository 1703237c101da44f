"""Geometry and Laplacian fragility of thresholded tissue (Smith et al., CADDementia workshop, 2014)."""
