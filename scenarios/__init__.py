"""Worked scenarios, installed as `planner.examples` for the web page."""
