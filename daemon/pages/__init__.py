"""What is shown in a browser: the console and the reports."""
