"""Runs the controller against its site's simulator, on a clock that steps."""
