"""The mathematics of one poll: fit the network to what is measured, predict a command, and correct it."""
