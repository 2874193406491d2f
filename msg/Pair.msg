# One pair of vehicles, from their own state estimates.

string first
string second

float64 distance    # m
float64 gamma_th    # effectiveness of thrust on this pair; 0 on the thrust singular set
float64 gamma_ext   # effectiveness of the scaled extended input
float64[4] eta      # eta_0 to eta_3; the filter keeps each at or above 0

# Dual weights, which sum to 1 over the pairs. The pairs with weight are the ones that set the margin.
float64 weight_th
float64 weight_ext
