"""Change between two visits of one person: point matching, alignment, lesions and their fate."""
