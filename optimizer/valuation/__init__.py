"""The value of stored energy, by dynamic programming on one bus. docs/stored-energy.md explains it."""
