"""The files that microscopes write, each read through its own library."""
