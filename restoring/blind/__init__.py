"""Learning a kernel from the image itself, and confirming a blur that the evidence found."""
