"""A grid as pieces of work, which can be kept on disk and sent to other machines."""
