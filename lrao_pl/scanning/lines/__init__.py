"""Steady tones of unknown frequency, integrated over a whole recording."""
