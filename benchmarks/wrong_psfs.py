"""The check of a given PSF on the corpus: python benchmarks/wrong_psfs.py FOLDER [--half tuning] [--size 1.3]

With the right PSFs only the check runs. With a ``--size``, the flat cases are restored under PSFs that large.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from cases import HALVES, cases
from scenes import start

import deconvzoo as dz
from deconvzoo.restoring.blind.variants import Variants

CODES = ("psf_misfit", "psf_replaced", "psf_doubted", "psf_dropped", "sharpened")
ONE_MODEL = dz.zoo({"flexible": dz.psd.flexible()}, {"white": dz.psd.white()})

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--half", choices=HALVES, default="reported")
    parser.add_argument("--count", type=int, default=6, help="the cases of each made kind")
    parser.add_argument("--size", type=float, default=1.0)
    arguments = parser.parse_args()
    start()
    rows, right = [], arguments.size == 1
    for case in cases(HALVES.index(arguments.half), arguments.count, arguments.folder):
        ndim = case.kernel.ndim
        if case.kernel.size == 1 or not (right or (ndim < 3 and not case.kind.startswith("real"))):
            continue
        psf = Variants(dz.psf.kernel(case.kernel), ndim).at({"size": np.log(arguments.size)})
        # The check comes before an image prior is chosen, so for it alone the quickest will do.
        quick = {"image_prior": "stationary", "models": ONE_MODEL} if right else {}
        restored = dz.deconvolve(case.observed, psf, **quick)
        codes = [finding.code for finding in restored.findings]
        rows.append(
            {"kind": case.kind, "case": case.name, "told": next((c for c in codes if c in CODES), "nothing")}
            | {"gain": case.error(case.observed) - case.error(restored.mean), "findings": " ".join(codes)}
        )
    table = pd.DataFrame(rows)
    print((table[table["told"] != "nothing"] if right else table).round(1).to_string(index=False), end="\n\n")
    print(table["told"].value_counts().to_string())
    if not right:
        silent = table[(table["gain"] < 0) & (table["told"] == "nothing")]
        print(
            f"Below the input with no word on the PSF: {len(silent)}, by up to {-silent['gain'].min():.1f} dB"
        )
