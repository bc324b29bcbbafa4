"""Heavy tails: the evidence's time and error, its scatter over seeds, and how often the truth is chosen."""

import argparse
import time
import warnings

import numpy as np

import deconvzoo as dz

BLUR, IMAGE, NOISE = dz.psf.gaussian(1), dz.psd.lorentz(), dz.psd.white()
ZOO = dz.zoo(
    {"gaussian": IMAGE, "student": dz.heavy_tailed(IMAGE)},
    {"gaussian": NOISE, "student": dz.heavy_tailed(NOISE)},
)


def image(truth: str, size: int, seed: int = 0) -> np.ndarray:
    """The blurred scene lies 35 dB above the noise at low frequencies, and far below it at high ones."""
    return dz.simulate(ZOO[truth], (size, size), BLUR, gamma_x=1, gamma_e=100, seed=seed).observed


def timed(size: int, boundary: str) -> None:
    for name in list(ZOO)[1:]:
        wall, cpu = time.perf_counter(), time.process_time()
        row = dz.compare(image(name, size), BLUR, models={name: ZOO[name]}, boundary=boundary)[name]
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"{name}: {row.log_evidence:.2f} +- {row.error:.2f} {row.flags}", end=" ")
        print(f"in {wall:.0f} s, with {cpu:.0f} s of CPU", flush=True)


def scatter(size: int, boundary: str, count: int, draws: int) -> None:
    for name in list(ZOO)[1:]:
        y, models = image(name, size), {name: ZOO[name]}
        options = {"models": models, "boundary": boundary, "method": "quadrature", "draws": draws}
        rows = [dz.compare(y, BLUR, seed=seed, **options)[name] for seed in range(count)]
        real = np.std([row.log_evidence for row in rows], ddof=1)
        stated = np.sqrt(np.mean([row.error**2 for row in rows]))
        unsettled = sum("unsettled" in row.flags for row in rows)
        print(
            f"{name}: scatter {real:.2f}, stated {stated:.2f}, {unsettled} of {count} unsettled", flush=True
        )


def choice(size: int, boundary: str, count: int, draws: int) -> None:
    options = {"models": ZOO, "boundary": boundary, "method": "quadrature", "draws": draws}
    for truth in ZOO:
        leads = []
        for seed in range(count):
            evidences = dz.compare(image(truth, size, seed), BLUR, **options).table["log_evidence"]
            leads.append(evidences[truth] - evidences.drop(truth).max())
        right = sum(lead > 0 for lead in leads)
        print(f"{truth}: chosen {right} of {count} times, by {min(leads):.1f} nats at least", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["time", "scatter", "choice"], nargs="?", default="time")
    parser.add_argument("--size", type=int, default=64)
    parser.add_argument("--boundary", default="periodic")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--draws", type=int, default=2500)
    given = parser.parse_args()
    warnings.simplefilter("ignore", dz.DeconvzooWarning)
    if given.what == "time":
        timed(given.size, given.boundary)
    else:
        {"scatter": scatter, "choice": choice}[given.what](
            given.size, given.boundary, given.count, given.draws
        )
