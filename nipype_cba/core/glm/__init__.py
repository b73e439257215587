"""First-level designs, noise models, fits and their combination."""

__all__: list[str] = []
