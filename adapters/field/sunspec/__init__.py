"""SunSpec devices, found by discovery. The models' layouts come from pysunspec2."""
