# A nominal input from your own controller. It skips guidance and the tracker, and is still filtered.

float64 thrust_accel   # N/s^2, second derivative of the thrust
float64[3] torque      # N m, body frame (FLU)
