"""Weak signals in non-Gaussian noise."""
