"""Files and simulators in, a series out."""
