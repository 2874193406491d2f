# Where one PX4 vehicle is in its flight. Sent on /quadsafe/phase at each change, and four times a second.
uint8 VERSION=1
uint8 version 1

builtin_interfaces/Time stamp  # on the sender's clock
string name

# preflight, ready, arming, takeoff, waiting, flying, holding, descending, landing, landed,
# failsafe, resuming or pilot
string phase
string reason           # why it is in this phase, or what it is waiting for

float64[3] position     # m, in the world frame; NaN while it has none
float64 hover_throttle  # as estimated in flight, 0 to 1
