"""What deconvzoo is measured against."""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

ALPHA, BETA = 1e-3, 1e-12


def paper_psds(shape: tuple[int, int], omega: float = 0.1) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The paper's four PSDs and its transfer function, on the full Fourier plane."""
    v, h = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    psds = {
        "lorentz": 1 / (np.pi * omega**2 * (1 + (h / omega) ** 2) * (1 + (v / omega) ** 2)),
        "gauss": np.exp(-(h**2 + v**2) / (2 * omega**2)) / (2 * np.pi * omega**2),
        "laplace": np.exp(-(np.abs(h) + np.abs(v)) / omega) / (4 * omega**2),
        "white": np.ones(shape),
    }
    return psds, np.sinc(h) * np.sinc(v)


def log_likelihood(
    power: np.ndarray, signal: np.ndarray, noise: np.ndarray, gamma_x: float, gamma_e: float
) -> float:
    variance = signal / gamma_x + noise / gamma_e
    return -0.5 * float(np.sum(np.log(2 * np.pi * variance) + power / variance))


def log_gamma_density(value: float, shape: float, rate: float | np.ndarray) -> np.ndarray:
    return shape * np.log(rate) + (shape - 1) * np.log(value) - rate * value - special.gammaln(shape)


def numpy_chib(y: np.ndarray, sweeps: int, seed: int = 0) -> dict[str, float]:
    """The paper's sampler and Chib's estimate for the 16 models, in NumPy on real Fourier coefficients."""
    rng, (psds, h) = np.random.default_rng(seed), paper_psds(y.shape)
    spectrum = np.fft.fft2(y, norm="ortho")
    data, shape = spectrum.real - spectrum.imag, ALPHA + y.size / 2
    evidence = {}
    for image, s_x in psds.items():
        for noise, s_e in psds.items():
            gamma_x = gamma_e = 1.0
            gammas, rates = np.empty((sweeps, 2)), np.empty((sweeps, 2))
            inverse_x, inverse_e, gain, projected = 1 / s_x, 1 / s_e, h**2 / s_e, h * data / s_e
            for sweep in range(sweeps):
                variance = 1 / (gamma_e * gain + gamma_x * inverse_x)
                x = gamma_e * variance * projected + np.sqrt(variance) * rng.standard_normal(y.shape)
                rates[sweep] = (
                    BETA + np.sum(x**2 * inverse_x) / 2,
                    BETA + np.sum((data - h * x) ** 2 * inverse_e) / 2,
                )
                gamma_x, gamma_e = gammas[sweep] = rng.gamma(shape, 1 / rates[sweep])
            mean = gammas[sweeps // 10 :].mean(axis=0)
            ordinates = sum(log_gamma_density(mean[i], shape, rates[sweeps // 10 :, i]) for i in range(2))
            joint = log_likelihood(data**2, h**2 * s_x, s_e, *mean) + sum(
                log_gamma_density(g, ALPHA, BETA) for g in mean
            )
            evidence[f"{image}/{noise}"] = float(
                joint - special.logsumexp(ordinates, b=1 / np.size(ordinates))
            )
    return evidence


def dynesty_evidence(y: np.ndarray, image: str, noise: str) -> tuple[float, float]:
    """One model's log evidence by nested sampling over both log gammas, and its stated error."""
    import dynesty

    (psds, h), power, width = paper_psds(y.shape), np.abs(np.fft.fft2(y, norm="ortho")) ** 2, 10.0

    def log_target(logs: np.ndarray) -> float:
        prior = sum(log_gamma_density(np.exp(log), ALPHA, BETA) + log for log in logs)
        return (
            log_likelihood(power, h**2 * psds[image], psds[noise], *np.exp(logs))
            + float(prior)
            + 2 * np.log(width)
        )

    sampler = dynesty.NestedSampler(
        log_target, lambda unit: width * (unit - 0.5), 2, rstate=np.random.default_rng(0)
    )
    sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1]


def padded_unsupervised_wiener(y: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """scikit-image's sampler, on data padded by a 40-pixel linear ramp to their mean."""
    from skimage.restoration import unsupervised_wiener

    padded = np.pad(y, 40, mode="linear_ramp", end_values=y.mean())
    return unsupervised_wiener(padded, kernel, clip=False, rng=0)[0][40:-40, 40:-40]


def _mirrored(y: np.ndarray, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray, tuple[slice, ...]]:
    """The data mirrored at their edges and faded into their mean, the transfer function, and the frame."""
    reach = [min(n, max(k, 8)) for n, k in zip(y.shape, kernel.shape, strict=True)]
    padded = np.pad(y, np.transpose([reach, reach]), "symmetric")
    extra = [(0, fft.next_fast_len(n + 16, real=True) - n) for n in padded.shape]
    fading = [(after // 2, after - after // 2) for _, after in extra]
    padded = np.pad(padded, fading, "linear_ramp", end_values=np.median(y))
    spread = np.zeros(padded.shape)
    spread[np.ix_(*[np.arange(n) - n // 2 for n in kernel.shape])] = kernel / kernel.sum()
    starts = np.add(reach, [before for before, _ in fading])
    return padded, fft.rfftn(spread), tuple(map(slice, starts, starts + y.shape))


def best_richardson_lucy(
    y: np.ndarray, kernel: np.ndarray, error: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Of up to 2000 iterates, the one with the least `error`. The data are first moved to just above 0."""
    floor = y.min() - 1e-3 * y.std()
    padded, transfer, frame = _mirrored(y - floor, kernel)
    image, best, least, found = np.full(padded.shape, padded.mean()), y, np.inf, 0
    for step in range(2000):
        expected = fft.irfftn(fft.rfftn(image) * transfer, padded.shape).clip(1e-12)
        image = (image * fft.irfftn(fft.rfftn(padded / expected) * transfer.conj(), padded.shape)).clip(0)
        if (now := error(image[frame] + floor)) < least:
            best, least, found = image[frame] + floor, now, step
        if step > 1.2 * found + 10:
            break
    return best


def best_wiener(y: np.ndarray, kernel: np.ndarray, error: Callable[[np.ndarray], float]) -> np.ndarray:
    """The filter of scikit-image's `wiener`, with its Laplacian prior, at the balance of least `error`."""
    padded, transfer, frame = _mirrored(y, kernel)
    nu = np.ix_(*[np.fft.fftfreq(n)[:kept] for n, kept in zip(padded.shape, transfer.shape, strict=True)])
    roughness, spectrum = (
        sum(4 * np.sin(np.pi * one) ** 2 for one in nu) ** 2,
        fft.rfftn(padded) * transfer.conj(),
    )
    filtered = (
        spectrum / (np.abs(transfer) ** 2 + balance * roughness) for balance in np.geomspace(1e-8, 1e4, 49)
    )
    return min((fft.irfftn(one, padded.shape)[frame] for one in filtered), key=error)


def bm3d_deblurring(y: np.ndarray, kernel: np.ndarray, noise: float) -> np.ndarray:
    """From the package bm3d, which is told the noise's deviation."""
    np.trapz = np.trapezoid  # noqa: NPY201, bm3d still uses the name from before NumPy 2
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.num_threads = 1  # with more it spins, and is slower
    return bm3d.bm3d_deblurring(y[..., None], noise, kernel, profile).squeeze()


def best_peer(y: np.ndarray, kernel: np.ndarray, error: Callable[[np.ndarray], float]) -> np.ndarray:
    """The better of those two."""
    return min((best(y, kernel, error) for best in (best_richardson_lucy, best_wiener)), key=error)
