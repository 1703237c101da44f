"""A normative model of the grey-white junction (Snyder et al. 2021)."""
