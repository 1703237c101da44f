"""The mathematics, on arrays: no Nipype, no paths."""
