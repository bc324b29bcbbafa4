"""Dense linear algebra and brute-force integration, written without the package's Fourier code."""

import numpy as np
from scipy import ndimage, special, stats


def frequencies(shape):
    return tuple(np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"))


def matrix(function, shape):
    """That of a linear function of images."""
    return np.array([function(impulse).ravel() for impulse in np.eye(np.prod(shape)).reshape(-1, *shape)]).T


def blur_matrix(kernel, shape):
    return matrix(lambda image: ndimage.convolve(image, kernel / kernel.sum(), mode="wrap"), shape)


def circulant(spectrum):
    """The matrix with these eigenvalues, laid out like fftn."""
    lags = np.fft.ifftn(spectrum).real
    return lags[tuple(np.subtract.outer(i.ravel(), i.ravel()) for i in np.indices(spectrum.shape))]


def covariance(psd, shape):
    return circulant(np.broadcast_to(np.asarray(psd(frequencies(shape))), shape))


def lopsided_kernel(ndim, seed=0):
    """No symmetry, and an even size on the last axis."""
    return np.random.default_rng(seed).random((3,) * (ndim - 1) + (4,))[..., ::-1] + 0.05


def log_joint(y, signal, noise, log_gamma_x, log_gamma_e, alpha, beta):
    """log p(y, log gammas) on a grid of both, for covariances signal / gamma_x + noise / gamma_e."""
    root = np.linalg.inv(np.linalg.cholesky(noise))
    ratios, axes = np.linalg.eigh(root @ signal @ root.T)
    squares, total = (axes.T @ root @ y.ravel()) ** 2, -0.5 * np.linalg.slogdet(2 * np.pi * noise)[1]
    x, e = np.meshgrid(log_gamma_x, log_gamma_e, indexing="ij")
    for ratio, square in zip(np.maximum(ratios, 0), squares, strict=True):
        variance = ratio * np.exp(-x) + np.exp(-e)
        total = total - 0.5 * (np.log(variance) + square / variance)
    return total + sum(stats.gamma.logpdf(np.exp(g), alpha, scale=1 / beta) + g for g in (x, e))


def log_evidence(y, signal, noise, alpha, beta, step=0.08):
    logs = np.arange(-14, 5 - np.log(beta), step)
    return special.logsumexp(log_joint(y, signal, noise, logs, logs, alpha, beta)) + 2 * np.log(step)


def spectral_log_evidence(power, signal, noise, alpha, beta, ratios):
    """The one-dimensional integral over r = log(gamma_e / gamma_x), on every frequency."""
    shape, values = power.size / 2 + 2 * alpha, []
    for r in ratios:
        variance = noise + np.exp(r) * signal
        rate = np.sum(power / variance) / 2 + beta * (1 + np.exp(-r))
        values.append(-0.5 * np.sum(np.log(2 * np.pi * variance)) - alpha * r - shape * np.log(rate))
    constant = 2 * (alpha * np.log(beta) - special.gammaln(alpha)) + special.gammaln(shape)
    return special.logsumexp(values) + constant + np.log(ratios[1] - ratios[0])
