# What a vehicle tells the others. SI units, ENU world, FLU body.

uint8 VERSION = 1
uint8 version                # receivers drop any other version, and say so

uint64 sender                # a 48-bit hash of name
uint64 boot                  # differs at each start of the sender's process
uint64 sequence              # counts up within one boot
float64 stamp                # s on the sender's clock: when the state held
bool cooperative             # the sender does its share of the avoiding
bool leaving                 # the sender is out of the airspace and may be forgotten
float64 sigma                # m, standard deviation of the position error
uint64 echo_id               # one of the sender's neighbours, or 0
float64 echo_lag             # s, that neighbour's arrival time minus stamp, from which it learns the clock offset

float64[3] bias              # m/s^2, estimated acceleration that the model does not explain
float64[3] intent            # m/s, the velocity that the sender would fly if alone
float64[4] nominal           # (thrust acceleration, torque) before the filter
float64[4] applied           # the same, as flown in the step before

float64[3] position
float64[3] velocity          # world frame
float64[9] rotation          # body to world, by rows
float64[3] body_rates
float64 thrust
float64 thrust_rate

float64 mass
float64[9] inertia           # by rows
float64[2] thrust_limits     # lowest, highest
float64[4] input_limits      # of (thrust acceleration, torque)
float64[4] rotors            # arm, moment ratio, lowest and highest thrust of one rotor; zeros for none

string name
