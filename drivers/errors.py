"""What can go wrong on a wire."""


class LinkError(Exception):
    """A bus cannot be reached. The message names the cause and the remedy."""
