"""A file for each image prior."""
