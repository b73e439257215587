"""Ways to form clusters."""

__all__: list[str] = []
