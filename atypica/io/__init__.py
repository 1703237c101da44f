"""BIDS, the image gate, tables and saved models."""
