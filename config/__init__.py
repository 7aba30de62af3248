"""Describes a site: its typed model, its validation and the example sites."""
