"""The planning model: one block for each kind of device."""
