# What the filter node needs to know about one real vehicle. docs/px4.md lists the px4 keys.
/**:
  ros__parameters:
    vehicle_type: /etc/quadsafe/profile.yaml  # a filled-in copy of config/vehicles/template.yaml
    px4:
      team: [uav1, uav2]      # nobody arms until all of these are ready
      takeoff_height: 2.0     # m
      # Choose one world frame. The node does not start without one.
      # frame: gnss
      # datum: [47.397971, 8.546164, 488.0]   # latitude, longitude, and the ground's height above sea level
      # frame: mocap                          # poses on /NAME/mocap. It needs a datum too
      # frame: offset
      # pad: [0.0, 0.0, 0.2]                  # where this vehicle's centre stands, m east, north, up
