"""The napari plugin. Only `widget`, `form` and `worker` need Qt."""
