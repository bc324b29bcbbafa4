"""Finding the pixels that do not follow the model: defects, constant fill and saturation."""
