"""Describing a recording."""
