"""The files that users write: scenarios, vehicle profiles and parameters."""
