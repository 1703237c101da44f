"""Nipype interfaces: external tools, and thin ones over nodes and reports."""
