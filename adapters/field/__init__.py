"""Reads and writes the devices."""
