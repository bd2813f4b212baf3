"""Subjects who come in clusters."""

MODELS = ()
