"""The sequences by which a site leaves the grid, forms an island, starts from black and returns."""
