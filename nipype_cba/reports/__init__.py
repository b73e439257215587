"""Figures and HTML reports. Internal."""

__all__: list[str] = []
