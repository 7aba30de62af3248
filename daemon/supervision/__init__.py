"""One poll: judge the devices, correct the command, and write it."""
