# The filtered input. Until the next command, fly torque and the thrust f + q t + nu t^2 / 2.
# When commands stop, the vehicle must brake and hold by itself.

builtin_interfaces/Time stamp   # of the control step
float64 thrust                  # N, f
float64 thrust_rate             # N/s, q
float64 thrust_accel            # N/s^2, nu
float64[3] torque               # N m, body frame (FLU)
