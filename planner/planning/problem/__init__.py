"""The question that a plan answers. Nothing here knows how it is solved."""
