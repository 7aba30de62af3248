"""Time series as utilities, markets and portals export them."""
