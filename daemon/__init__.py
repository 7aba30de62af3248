"""Decides when: the command line, the scheduler and the two loops."""
