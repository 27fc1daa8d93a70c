"""Numerics on arrays, with no knowledge of MNE objects or models."""
