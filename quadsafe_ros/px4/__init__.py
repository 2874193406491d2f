"""PX4's frames, scaling and flight modes, with no ROS import."""
