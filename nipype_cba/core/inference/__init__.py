"""Error control, shuffles and smoothness."""

__all__: list[str] = []
