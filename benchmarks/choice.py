"""The chosen image prior against the best in hindsight: python benchmarks/choice.py FOLDER

FOLDER holds fluocells.tif and BPAE_G_reference.tif, two fluorescence micrographs with little noise.
"""

import argparse
from pathlib import Path

import pandas as pd
from mix import cases
from scenes import psnr, start

import deconvzoo as dz

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=int, default=112)
    parser.add_argument("--repeats", type=int, default=4)
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    start()
    rows = []
    for kind, (truth, y, kernel) in cases(
        arguments.folder, arguments.size, arguments.repeats, arguments.seed
    ):
        restored = dz.deconvolve(y, kernel)
        # Each prior alone, as image_prior=name gives it, without comparing the models again.
        problem = restored.outcomes[0].blend.problem
        images = {name: dz.priors.auto()[name].solve([problem])[0].mean() for name in restored.choice.index}
        gains = {
            name: psnr(image, truth) - psnr(y, truth)
            for name, image in (images | {"auto": restored.mean}).items()
        }
        loss = max(gains[name] for name in images) - gains["auto"]
        rows.append({"kind": kind, "chosen": restored.choice.index[0], "loss": loss} | gains)
    table = pd.DataFrame(rows).sort_values("kind", kind="stable")
    print(table.round(2).to_string(index=False), "\n\nGain over the input in dB, on average:")
    print(table.drop(columns=["chosen", "loss"]).groupby("kind").mean().round(1))
    print(
        f"Loss to the best prior: median {table['loss'].median():.2f} dB, worst {table['loss'].max():.2f} dB"
    )
    fields = table[table["kind"] == "Gaussian field"]
    behind = fields["stationary"] - fields["auto"]
    print(f"Loss to the stationary result on Gaussian fields: {behind.max():.2f} dB at most")
