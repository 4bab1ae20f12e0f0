"""Users' text on a terminal. It imports nothing, so that the command line starts at once."""


def printable(text: str) -> str:
    """Keep control characters in users' names and paths from acting on the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)
