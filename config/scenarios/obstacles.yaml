# Four vehicles cross a fenced hall with two pillars and a hanging lamp, in a gusty draught.
format: 1
floor: 0.5                           # m
geofence: [[-6, -4, 0], [6, 4, 3]]   # m; the lower and the upper corner
cylinders:                           # m; x, y, radius
  - [-1.5, 1.2, 0.4]
  - [1.5, -1.2, 0.4]
spheres:                             # m; x, y, z, radius
  - [0, 0, 2, 0.5]
plant: {wind: [0.5, 0.5, 0], gust: 0.3}  # m/s
vehicles:
  - {name: uav1, start: [-5, 1.2, 1.5], goal: [5, 1.2, 1.5]}
  - {name: uav2, start: [-5, -2, 1.5], goal: [5, 2.5, 1.5]}
  - {name: uav3, start: [5, -1.2, 1.5], goal: [-5, -1.2, 1.5]}
  - {name: uav4, start: [5, 2.5, 1.5], goal: [-5, -2.5, 1.5]}
