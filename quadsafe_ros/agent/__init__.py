"""One vehicle's whole control step, with time passed in."""
