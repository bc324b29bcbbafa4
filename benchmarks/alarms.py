"""False alarms on clean inputs with the right PSF: python benchmarks/alarms.py FOLDER

FOLDER holds the folders ``levin2009`` and ``fluorescence``.
"""

import argparse
from pathlib import Path

import clean
import pandas as pd
from scenes import start

import deconvzoo as dz

ALARMS = {
    "defects": ("did not pass through the blur",),
    "saturation": ("saturated",),
    "PSF": ("the PSF does not fit", "the PSF may not fit", "the PSF is ", "the PSF has ", "the PSF s"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    start()
    rows = []
    for kind, y, psf in clean.inputs(arguments.folder, arguments.seed):
        # These warnings all come before an image prior is chosen, so the quickest one will do.
        said = "; ".join(dz.deconvolve(y, psf, image_prior="stationary").warnings)
        raised = {alarm: any(words in said for words in phrases) for alarm, phrases in ALARMS.items()}
        rows.append({"kind": kind, "inputs": 1} | raised | {"any": any(raised.values())})
        if rows[-1]["any"]:
            print(f"{len(rows)}, {kind}: {said}", flush=True)
    table = pd.DataFrame(rows).groupby("kind").sum()
    print(pd.concat([table, table.sum().to_frame("all").T]).to_string())
