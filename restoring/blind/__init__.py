"""Confirming a blur that was learned, and finding one that the evidence misses."""
