"""A network made into a detector: calibration, the score tests and the saved file."""
