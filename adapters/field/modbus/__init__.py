"""Reads and writes devices over Modbus."""
