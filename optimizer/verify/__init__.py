"""Checks a plan against the exact equations, in engineering units and with none of the solver's code."""
