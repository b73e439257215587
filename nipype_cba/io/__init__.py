"""Files in and out, and every check of user input. Internal."""

__all__: list[str] = []
