# The paper's GP experiment: its crossing, with an unmodelled force and torque on each vehicle.
# The paper gives no matrices. Here side winds push uav1 and uav2 together, an updraught lifts uav3,
# and all have some drag and a trim error. With `--set gp=null` the first two come closer than d_min.
format: 1
profile: paper                # the flight profile would estimate and cancel much of the force
gp: crossing_disturbed        # made by: quadsafe train crossing_disturbed --model paper
d_min: 0.8                    # m
maneuver: {start: 3, end: 7}  # s
duration: 10                  # s
vehicles:
  - name: uav1
    start: [-2.5, -0.15, 1.5]
    goal: [2.5, -0.15, 1.5]
    disturbance:
      force_position: [[-0.004, 0, 0], [0.002, -0.02, 0], [0, 0, -0.01]]  # D_p, N/m
      force_velocity: [[-0.02, 0, 0], [0.005, -0.05, 0], [0, 0, -0.1]]    # D_v, N s/m
      force_bias: [0.02, 0.28, 0.01]                                      # b_f, N
      torque_rates: [[-0.01, 0, 0], [0, -0.012, 0], [0, 0, -0.008]]       # K, N m s/rad
      torque_bias: [0.005, -0.004, 0.002]                                 # b_τ, N m
  - name: uav2
    start: [2.5, 0.15, 1.5]
    goal: [-2.5, 0.15, 1.5]
    disturbance:
      force_position: [[-0.005, 0, 0], [0.003, -0.015, 0], [0, 0, -0.01]]
      force_velocity: [[-0.022, 0, 0], [0.004, -0.055, 0], [0, 0, -0.1]]
      force_bias: [-0.02, -0.27, 0.01]
      torque_rates: [[-0.012, 0, 0], [0, -0.01, 0], [0, 0, -0.01]]
      torque_bias: [-0.004, 0.005, -0.002]
  - name: uav3
    start: [0, -2.5, 2.4]
    goal: [0, 2.5, 2.4]
    disturbance:
      force_position: [[-0.003, 0, 0], [0, -0.004, 0], [0, 0.002, -0.01]]
      force_velocity: [[-0.02, 0, 0], [0, -0.02, 0], [0, 0.004, -0.15]]
      force_bias: [0.01, 0.01, 0.8]
      torque_rates: [[-0.008, 0, 0], [0, -0.01, 0], [0, 0, -0.012]]
      torque_bias: [0.003, 0.003, 0.002]
