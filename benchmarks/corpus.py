"""The default on every kind of scene: python benchmarks/corpus.py FOLDER [--half tuning] [--sheet sheet.png]

FOLDER holds the folders ``photographs``, ``fluorescence``, ``levin2009`` and ``hsc_hst``. The peer is the
better of Richardson-Lucy and a Wiener filter, each tuned on the truth. Constants are set on the tuning half
alone. With ``--detectors`` the cases are those of faulty detectors and files instead.
"""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from cases import HALVES, Case, cases
from faults import detector_cases
from peers import best_peer, best_richardson_lucy
from scenes import start, timed
from scipy import ndimage

import deconvzoo as dz
from deconvzoo.restoring.blend import Blend, Member

#: The sides of the boxes whose flux is measured, and how many of each are laid.
SIDES, BOXES = (2, 4, 8, 16), 12


def covered(case: Case, restored: dz.Restoration) -> dict[str, float]:
    """The percentage in the 95 % intervals: overall, in the brightest tenth, and in the darker half."""
    off, std = (restored.mean - case.truth)[case.inside], restored.std[case.inside]
    hit = np.abs(off) <= 1.96 * np.hypot(std, case.truth_noise)
    light = ndimage.gaussian_filter(case.truth, 1.0)[case.inside]
    parts = {
        "covered": hit,
        "bright": hit[light >= np.quantile(light, 0.9)],
        "faint": hit[light <= np.median(light)],
    }
    return {name: 100 * float(part.mean()) for name, part in parts.items()}


def boxes_covered(case: Case, restored: dz.Restoration) -> float:
    """The same for the flux in boxes, of which none overlap. They are laid at random."""
    rng, labels = np.random.default_rng(0), np.zeros(case.truth.shape, int)
    inner = labels[case.inside]
    for label, side in enumerate(np.tile(SIDES[::-1], BOXES), 1):
        corner = rng.integers(np.maximum(np.subtract(inner.shape, side), 0) + 1)
        if not (box := inner[tuple(map(slice, corner, corner + side))]).any():
            box[...] = label
    found = restored.measure(labels)
    truth, sizes = (ndimage.sum_labels(one, labels, found.index) for one in (case.truth, labels > 0))
    return 100 * float(
        np.mean(
            np.abs(found["flux"] - truth) <= 1.96 * np.hypot(found["error"], case.truth_noise * sizes**0.5)
        )
    )


def alone(restored: dz.Restoration, name: str) -> np.ndarray:
    """As ``image_prior=name`` gives it, without comparing the models again."""
    (outcome,) = restored.outcomes
    solved = {member.name: member.solution for member in outcome.blend.members}
    problem = outcome.blend.problem
    blend = Blend([Member(name, 1.0, solved.get(name) or dz.priors.auto()[name].solve([problem])[0])])
    return outcome.finish.scene(blend.scene()).pixels()


def run(case: Case) -> tuple[dict[str, Any], list[np.ndarray]]:
    """A row of the table, and the pictures of the sheet."""
    start()
    error = case.error
    restored, seconds = timed(dz.deconvolve, case.observed, case.kernel)
    peer = best_peer(case.observed, case.kernel, error)
    singles = {name: error(alone(restored, name)) for name in restored.choice.index}
    rivals = {"input": error(case.observed), "peer": error(peer), "best prior": min(singles.values())}
    row = {
        "kind": case.kind,
        "case": case.name,
        "chosen": restored.choice.index[0],
        "best": min(singles, key=singles.get),
    }
    row |= {name: value - error(restored.mean) for name, value in rivals.items()} | covered(case, restored)
    row |= {"boxes": boxes_covered(case, restored), "points": len(restored.points), "seconds": seconds}
    row["findings"] = " ".join(sorted({finding.code for finding in restored.findings}))
    return row, [case.truth, case.observed, peer, restored.mean]


def _channelwise(case: Case, restore: Callable[[Case], np.ndarray]) -> np.ndarray:
    if case.observed.ndim == case.kernel.ndim:
        return restore(case)
    pairs = zip(np.moveaxis(case.truth, -1, 0), np.moveaxis(case.observed, -1, 0), strict=True)
    return np.stack([restore(case._replace(truth=truth, observed=y)) for truth, y in pairs], -1)


def _lucy(case: Case) -> np.ndarray:
    """Without a blur it would do nothing, so the best Gaussian smoothing stands in for it."""
    if case.kernel.size > 1:
        return best_richardson_lucy(case.observed, case.kernel, case.error)
    return min((ndimage.gaussian_filter(case.observed, s) for s in np.geomspace(0.4, 8, 30)), key=case.error)


def run_detector(case: Case) -> tuple[dict[str, Any], list[np.ndarray]]:
    """The same for a detector, against Richardson-Lucy and against the data without their fault."""
    start()
    options = {"channel_axis": -1} if case.observed.ndim > case.kernel.ndim else {}
    restored, seconds = timed(dz.deconvolve, case.observed, case.kernel, **options)
    rivals = {"input": case.observed, "peer": _channelwise(case, _lucy)}
    rivals |= {} if case.twin is None else {"faultless": dz.deconvolve(case.twin, case.kernel).mean}
    row = {"kind": case.kind, "case": case.name, "chosen": restored.outcomes[0].scores[0].prior}
    row |= {name: case.error(image) - case.error(restored.mean) for name, image in rivals.items()}
    row |= {"covered": covered(case, restored)["covered"], "seconds": seconds}
    row["findings"] = " ".join(sorted({finding.code for finding in restored.findings}))
    images = case.truth, case.observed, rivals["peer"], restored.mean
    return row, [image[..., 1] if options else image for image in images]


def report_detectors(table: pd.DataFrame) -> None:
    print(table.round(1).to_string(index=False), end="\n\n")
    print("The default's lead in dB, and the percentage in 95 % intervals:")
    columns = table.columns.intersection(["input", "peer", "faultless", "covered"])
    print(table.groupby("kind", sort=False)[columns].agg(["mean", "min"]).round(1))


def sheet(results: list[tuple[dict[str, Any], list[np.ndarray]]], path: Path) -> None:
    """Truth, input, peer and default, side by side for each case."""
    figure, axes = plt.subplots(-(-len(results) // 4), 16, figsize=(24, 0.42 * len(results)), squeeze=False)
    for ax in axes.flat:
        ax.set_axis_off()
    for (row, images), panels in zip(results, axes.reshape(-1, 4), strict=False):
        low, high = np.quantile(images[0], [0.01, 0.997])
        for ax, image in zip(panels, images, strict=True):
            if image.ndim == 1:
                ax.plot(np.sqrt((image - low).clip(0)), linewidth=0.5)
            else:
                plane = image[len(image) // 2] if image.ndim == 3 else image
                ax.imshow(
                    np.sqrt(((plane - low) / (max(high, images[1].max()) - low)).clip(0, 1)),
                    "gray",
                    vmin=0,
                    vmax=1,
                )
        panels[0].set_title(f"{row['kind']} {row['case'][0]}: {row['chosen']}", fontsize=9, loc="left")
    figure.subplots_adjust(0, 0, 1, 0.99, 0.02, 0.15)
    figure.savefig(path, dpi=80)


def report(table: pd.DataFrame) -> None:
    print(table.round(1).to_string(index=False), end="\n\n")
    gains, shares = ["input", "peer", "best prior"], ["bright", "faint", "boxes"]
    wanted = {name: ["mean", "min"] for name in gains} | dict.fromkeys([*shares, "points", "seconds"], "mean")
    print("The default's lead in dB, and the percentage in 95 % intervals:")
    print(table.groupby("kind", sort=False).agg(wanted).round(1))
    counts = {
        "worse than the input by over 0.3 dB": table["input"] < -0.3,
        "over 0.5 dB behind the best prior": table["best prior"] < -0.5,
        "over 2 dB behind it": table["best prior"] < -2,
        "under 80 % covered": table["covered"] < 80,
    }
    print(f"Of {len(table)} cases:", "; ".join(f"{one.sum()} {name}" for name, one in counts.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--half", choices=HALVES, default="reported")
    parser.add_argument("--count", type=int, default=6, help="the cases of each made kind")
    parser.add_argument("--kinds", nargs="+", help="only these")
    parser.add_argument("--detectors", action="store_true", help="run the faulty detectors")
    parser.add_argument("--sheet", type=Path, help="where to write the contact sheet")
    arguments = parser.parse_args()
    start()
    made, score, tell = (
        (detector_cases, run_detector, report_detectors) if arguments.detectors else (cases, run, report)
    )
    every = made(HALVES.index(arguments.half), arguments.count, arguments.folder)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        results = []
        for result in pool.map(
            score, (case for case in every if case.kind in (arguments.kinds or [case.kind]))
        ):
            results.append(result)
            print(pd.DataFrame(result[:1]).round(1).to_string(header=False, index=False), file=sys.stderr)
    tell(pd.DataFrame([row for row, _ in results]))
    if arguments.sheet:
        sheet(results, arguments.sheet)
