"""A simulated plant behind a real Modbus server. It knows its registers, and never the plan."""
