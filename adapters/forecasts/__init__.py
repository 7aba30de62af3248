"""What the coming hours hold: load, sun, prices and the grid."""
