"""Scenario files: reading, running, saving, and a template to start from."""
