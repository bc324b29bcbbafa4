"""The likelihood with the image integrated out."""
