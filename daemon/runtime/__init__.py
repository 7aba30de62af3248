"""Starts and wires things: the service, its two loops, the solver process and the status."""
