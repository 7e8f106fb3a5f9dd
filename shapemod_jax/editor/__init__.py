"""The interactive editor. Only the modules under `page` need viser."""
