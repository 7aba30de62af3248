"""The HTTP server: the API, the console and the metrics."""
