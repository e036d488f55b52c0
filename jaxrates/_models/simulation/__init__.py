"""The simulation loop, and what goes into it and comes out."""
