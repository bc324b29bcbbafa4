"""The NumPyro kernel against quadrature on the paper's 16 models: python benchmarks/kernel.py"""

import argparse

import numpy as np
from scenes import start, timed

import deconvzoo as dz

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128)
    parser.add_argument("--truth", default="lorentz/white")
    parser.add_argument("--open", action="store_true", help="open edges and standardised data")
    arguments = parser.parse_args()
    start()
    blur, shape = dz.psf.sinc(1), (arguments.size,) * 2
    y = dz.simulate(dz.paper_zoo()[arguments.truth], shape, blur).observed
    setting = {} if arguments.open else {"boundary": "periodic", "standardize": False}
    result, seconds = timed(dz.compare, y, blur, sampler="numpyro", **setting)
    exact = dz.compare(y, blur, method="quadrature", **setting).table["log_evidence"]
    table = result.table.assign(off=result.table["log_evidence"] - exact)
    table["error"] = table.get("numerical_error", table["error"])
    scores = table["off"] / table["error"]
    print(table[["log_evidence", "error", "off", "r_hat", "ess", "flags"]].round(3).to_string())
    print(
        f"In stated errors: {np.sqrt(np.mean(scores**2)):.2f} in the mean, {scores.abs().max():.2f} at worst"
    )
    print(f"Median stated error {table['error'].median():.3f} nat; {seconds:.0f} s")
