# The quadrotor of the paper's experiments. It has no autopilot section: it flies in simulation only.
format: 1
mass: 1.3
inertia: [0.022, 0.022, 0.040]
min_thrust: 1.0
max_thrust: 25.0
max_thrust_accel: 100.0
max_torque: 2.5
