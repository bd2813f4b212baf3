"""From the user's words to a problem."""
