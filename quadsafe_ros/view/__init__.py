"""Recordings, diagnostics and reports, with no ROS import."""
