"""What deconvzoo is measured against."""

import numpy as np
from scipy import special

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
