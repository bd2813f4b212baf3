"""Checks that turn what a user wrote into values that the engines can trust."""
