"""The settings of each kind of device."""
