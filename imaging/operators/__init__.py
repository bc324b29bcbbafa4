"""How a scene becomes the data that are expected of it: a file for each kind of operator."""
