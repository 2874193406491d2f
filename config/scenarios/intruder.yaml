# A vehicle that broadcasts but never yields flies through a line of three that hover.
# Each steps aside at full responsibility, and returns.
format: 1
vehicles:
  - {name: intruder, start: [-6, 0, 1.5], goal: [6, 0, 1.5], cooperative: false}
  - {name: uav1, start: [-2, 0, 1.5], goal: [-2, 0, 1.5]}
  - {name: uav2, start: [0, 0.1, 1.5], goal: [0, 0.1, 1.5]}
  - {name: uav3, start: [2, -0.1, 1.6], goal: [2, -0.1, 1.6]}
