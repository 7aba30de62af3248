"""One cycle: frame the problem, solve, verify, and fall back."""
