"""What operators see and do: overrides, alarms and the picture of the site."""
