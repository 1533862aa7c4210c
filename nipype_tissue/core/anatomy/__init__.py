"""A generative model of the whole head, fitted to a scan of any contrast."""

__all__: list[str] = []
