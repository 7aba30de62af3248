"""Surrogate Lagrangian Relaxation with the voltages eliminated. docs/planning.md has the mathematics."""
