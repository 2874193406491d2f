# During a swap of eight, uav1's node dies near the centre. Its autopilot holds it there while the
# others fly round it. Later the node restarts, and uav1 flies on.
format: 1
network: {delay: 0.02, jitter: 0.005, loss: 0.05}  # s, s, share of broadcasts lost
vehicles:
  - {name: uav1, start: [4, 0, 1.5], goal: [-4, 0, 1.5], silent_at: 2.5, resume_at: 12}
  - {name: uav2, start: [2.828, 2.828, 1.5], goal: [-2.828, -2.828, 1.5]}
  - {name: uav3, start: [0, 4, 1.5], goal: [0, -4, 1.5]}
  - {name: uav4, start: [-2.828, 2.828, 1.5], goal: [2.828, -2.828, 1.5]}
  - {name: uav5, start: [-4, 0, 1.5], goal: [4, 0, 1.5]}
  - {name: uav6, start: [-2.828, -2.828, 1.5], goal: [2.828, 2.828, 1.5]}
  - {name: uav7, start: [0, -4, 1.5], goal: [0, 4, 1.5]}
  - {name: uav8, start: [2.828, -2.828, 1.5], goal: [-2.828, 2.828, 1.5]}
