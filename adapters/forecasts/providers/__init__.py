"""Services, files and registers that give forecasts and prices."""
