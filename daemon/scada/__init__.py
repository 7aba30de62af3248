"""The Modbus server for a plant's own SCADA."""
