"""What the sun and the load will do, learned from what they did."""
