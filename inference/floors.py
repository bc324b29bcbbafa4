"""Floors that keep logarithms and quotients finite in float64. None is large enough to affect a result."""

#: Under a logarithm or a divisor: near the smallest normal number.
TINY = 1e-300
#: Under a variance, which leaves room to divide a power by it.
TINY_VARIANCE = 1e-290
#: Under a factor, which leaves room to multiply it by a small weight, or to divide a spectrum by it.
TINY_FACTOR = 1e-200
