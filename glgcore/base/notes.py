"""What a reader understood of a file. It goes to the logger ``glgcore``, which commands print."""

import logging

LOGGER = logging.getLogger("glgcore")


def note(source: object, *facts: str) -> None:
    """Log one line about an input."""
    LOGGER.info("%s: %s", source, "; ".join(fact for fact in facts if fact))
