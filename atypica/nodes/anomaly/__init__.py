"""One scan against controls (Tilquin et al. 2019): projections on what is normal, and z-scores from them."""
