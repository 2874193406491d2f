"""The mathematics: vehicle model, barrier rows, feasibility margins and the three filters."""
