"""Reads users' files, and refuses bad ones with the file, the place and the cause."""
