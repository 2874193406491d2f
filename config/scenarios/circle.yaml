# Eight vehicles swap across a circle, and all want its centre at the same moment.
format: 1
vehicles:
  - {name: uav1, start: [4, 0, 1.5], goal: [-4, 0, 1.5]}
  - {name: uav2, start: [2.828, 2.828, 1.5], goal: [-2.828, -2.828, 1.5]}
  - {name: uav3, start: [0, 4, 1.5], goal: [0, -4, 1.5]}
  - {name: uav4, start: [-2.828, 2.828, 1.5], goal: [2.828, -2.828, 1.5]}
  - {name: uav5, start: [-4, 0, 1.5], goal: [4, 0, 1.5]}
  - {name: uav6, start: [-2.828, -2.828, 1.5], goal: [2.828, 2.828, 1.5]}
  - {name: uav7, start: [0, -4, 1.5], goal: [0, 4, 1.5]}
  - {name: uav8, start: [2.828, -2.828, 1.5], goal: [-2.828, 2.828, 1.5]}
