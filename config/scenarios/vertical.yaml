# Two vehicles, one straight above the other, swap heights. They keep extra room for the rotor wash.
format: 1
downwash: 1.5  # vertical separation, as a multiple of d_min
vehicles:
  - {name: low, start: [0, 0, 1], goal: [0, 0, 4]}
  - {name: high, start: [0, 0, 4], goal: [0, 0, 1]}
