"""Touches the outside: files, Modbus, the simulator, forecasts, the store and metrics."""
