"""Recordings and streams in, events out."""
