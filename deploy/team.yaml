# The filter's settings, which a team and its ground station share. docs/parameters.md lists them all.
/**:
  ros__parameters:
    d_min: 2.0          # m between centres: the span of the rotors, and room to spare
    speed_limit: 1.0    # m/s
    floor: 1.0          # m in the world frame: above the highest ground
