"""The processes of a flight, and their supervision."""
