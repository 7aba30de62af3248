"""Decides what to do: a Problem in, a verified Plan out. No file, socket, clock or global state."""
