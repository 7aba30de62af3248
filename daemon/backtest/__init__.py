"""Replays measured history through the daemon's own cycle, against the simulator's physics."""
