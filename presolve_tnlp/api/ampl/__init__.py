"""Solving a model file as Ipopt's AMPL interface does, for the command and for Pyomo."""
