"""The site file and its tables, and the other files that refer to a site."""
