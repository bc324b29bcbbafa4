"""No run changes what it was given to read or what the user edited, and batches do not mix their results."""

import errno
import os
import random
import shutil
import sys
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from forked import forked

import deconvzoo as dz
from deconvzoo.batch import ledger
from deconvzoo.batch.job import Job
from deconvzoo.batch.outputs import Outputs
from deconvzoo.cli import main
from deconvzoo.imaging.files.temporaries import _temporary_name

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses symbolic links and fcntl")

IMAGE = np.arange(30, dtype=np.float32).reshape(5, 6)


@pytest.fixture(autouse=True)
def stand_in(tmp_path, monkeypatch):
    """All is real but the restoration, whose arrays are filled with the seed."""

    def compute(job, *arguments):
        values = np.full(job.inputs.data.shape, float(job.recipe.settings["seed"]))
        result = SimpleNamespace(comparisons=[], outcomes=[], lazy=lambda name: values)
        result.points, result.save = pd.DataFrame({"flux": []}), lambda path: path.write_text("saved")
        job.restoration, job.comparisons = result if job.recipe.command == "restore" else None, [result]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Job, "compute", compute)
    monkeypatch.setattr(Job, "record", lambda job: {"notes": []})
    monkeypatch.setattr("deconvzoo.report.write_report", lambda path, *_, **__: path.write_text("report"))
    for name in ("job_report", "brief_report", "batch_table"):
        monkeypatch.setattr(f"deconvzoo.cli.images.{name}", lambda job: "")
    monkeypatch.setattr("deconvzoo.batch.plan.load_models", lambda path: None)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    for name in "ab":
        np.save(f"{name}.npy", IMAGE)


def run(words):
    return main([*words.split(), "--psf", "none", "--workers", "1"])


def store(path):
    zarr.save_array(path, IMAGE)


def ome_set(master, part):
    """Two planes of one image, each in its own file."""
    planes = "".join(
        f'<TiffData FirstC="{k}" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{k}</UUID></TiffData>'
        for k, name in enumerate([master.name, part.name])
    )
    sizes = 'SizeX="6" SizeY="5" SizeZ="1" SizeC="2" SizeT="1" DimensionOrder="XYCZT" Type="float"'
    for k, path in enumerate([master, part]):
        xml = f'<OME UUID="urn:uuid:{k}"><Image ID="0"><Pixels {sizes}>{planes}</Pixels></Image></OME>'
        tifffile.imwrite(path, IMAGE, description=xml, metadata=None)


def content(path):
    path = Path(path)
    if path.is_dir():
        return {one.name: content(one) for one in path.iterdir()}
    return path.exists() and (path.read_bytes(), path.stat().st_ino)


#: Inputs whose names are those of each other's outputs, with the further files that are read through them.
READABLE = {
    **{f"d/{name}": [] for name in ("a.tif", "a_restored.tif", "a_std.tif", "a_points.csv", "summary.csv")},
    **{f"d/{name}": [] for name in ("b.npy", "b_restored.npy", "b_restored.ome.zarr", "c.zarr")},
    "d/b_restored.ome.zarr/held.npy": [],
    "d/set.ome.tif": ["d/b_std.ome.tif"],
    "e/linked.tif": ["d/b_std.tif"],
}
MODELS = ["d/zoo.py", "d/a_restored.html", "d/a_comparison.nc"]


def lay_out():
    Path("d").mkdir()
    Path("e").mkdir()
    store("d/c.zarr")
    store("d/b_restored.ome.zarr")
    for name in [*READABLE, "d/b_std.tif"]:
        if not name.endswith((".zarr", "linked.tif", "set.ome.tif")):
            dz.write(name, IMAGE)
    ome_set(Path("d/set.ome.tif"), Path("d/b_std.ome.tif"))
    for name in MODELS:
        Path(name).write_text("models = {}")
    Path("e/linked.tif").symlink_to("../d/b_std.tif")
    Path("e/a_restored.tif").symlink_to("../d/a_std.tif")
    Path("e/b_restored.npy").hardlink_to("d/b_restored.npy")
    Path("alias").symlink_to("d")


def drawn_run(rng):
    """A command whose outputs are likely to hit what it reads, and the files that it reads."""

    def spelled(name):
        ways = [name, f"./e/../{name}", os.path.abspath(name), f"~/{name}", name.replace("d/", "alias/", 1)]
        return rng.choice(ways)

    restore, batch = rng.random() < 0.8, rng.random() < 0.5
    read = rng.sample(list(READABLE), rng.randint(1, 4) if batch else 1)
    read += [rng.choice(["d/a.tif", "d/b.npy"])] * batch
    words = ["restore" if restore else "compare", *map(spelled, read)]
    for flag in ("--psf", "--mask", "--models", *("--variance", "--background") * restore):
        if rng.random() < 0.2:
            read.append(rng.choice(MODELS if flag == "--models" else list(READABLE)))
            words += [flag, spelled(read[-1])]
    read += [part for name in read for part in READABLE.get(name, [])]
    if batch:
        words += ["-o", spelled(rng.choice(["d", "d", "d", "e", "new", "d/c.zarr/new"]) + "/")]
        extras = ["report", "save"] + ["std", "points"] * restore
        words += [f"--also={extra}" for extra in extras if rng.random() < 0.5]
        words += [f"--format={rng.choice(['tif', 'ome.tif', 'ome.zarr'])}"] * (restore * rng.randint(0, 1))
    else:
        others = ["e/a_restored.tif", "e/b_restored.npy", "d/c.zarr/new.npy", "d/b_restored.ome.zarr"]
        for flag in ("--report", "--save", *("-o", "--std", "--points") * restore):
            if flag == "-o" or rng.random() < 0.3:
                words += [flag, spelled(rng.choice(rng.choice([read, others, [f"new{flag}.csv"]])))]
    return words + ["--force"] * (rng.random() < 0.8), read


def test_no_run_changes_a_file_that_it_was_given_to_read(tmp_path, monkeypatch, capsys):
    Path("start").mkdir()
    monkeypatch.chdir("start")
    lay_out()
    seen = Counter()
    for seed in range(20):
        monkeypatch.chdir(shutil.copytree(tmp_path / "start", tmp_path / str(seed), symlinks=True))
        monkeypatch.setenv("HOME", os.getcwd())
        Path("e/b_restored.npy").unlink()
        Path("e/b_restored.npy").hardlink_to("d/b_restored.npy")
        rng = random.Random(seed)
        for turn in range(4):  # Later runs meet the outputs and records of earlier ones.
            words, read = drawn_run(rng)
            if ledger.written_in(Path("d"), [Path("d/summary.csv")]):  # which every batch writes anew
                read = [name for name in read if name != "d/summary.csv"]
            before = {name: content(name) for name in read}
            status = run(f"{' '.join(words)} --seed {turn}")
            assert {name: content(name) for name in read} == before, (seed, words)
            seen["spared" if "never overwritten" in capsys.readouterr().err else status] += 1
    assert min(seen["spared"], seen[0]) >= 15, seen


def test_an_input_is_spared_and_the_rest_of_its_batch_is_done(capsys):
    np.save("a_restored.npy", IMAGE)
    assert run("restore . -o . --force") == 1
    assert "2 done, 0 skipped, 1 failed" in capsys.readouterr().err
    np.testing.assert_array_equal(np.load("a_restored.npy"), IMAGE)


def test_an_earlier_output_is_replaced_unless_it_is_named_or_changed(capsys):
    assert run("restore . -o .") == run("restore . -o . --seed 1") == 0
    assert run("restore a.npy a_restored.npy -o . --seed 2 --force") == 1
    assert "passed over a_restored.npy: written by a batch" in capsys.readouterr().err
    np.save("b_restored.npy", IMAGE)
    assert run("restore . -o . --seed 3 --force") == 1
    assert (np.load("a_restored.npy").max(), np.load("b_restored.npy").max()) == (3, IMAGE.max())


def test_what_a_store_links_to_is_part_of_it(capsys):
    store("data.zarr")
    zarr.create_group("view.zarr")
    Path("view.zarr/image").symlink_to("../data.zarr")
    assert run("restore view.zarr -o data.zarr --force") == 1
    assert "is part of the input view.zarr" in capsys.readouterr().err


@pytest.mark.parametrize("output", ["out.npy", "./"])
def test_a_leftover_that_is_given_to_read_is_not_swept_away(output):
    given, other = (Path(_temporary_name(Path("x.npy")).name) for _ in range(2))
    for path in (given, other):
        np.save(path, IMAGE)
        os.utime(path, (0, 0))
    assert run(f"restore {given} -o {output}") == 0
    assert (given.exists(), other.exists()) == (True, False)


def test_an_input_among_the_tiles_is_not_cleared_with_them(capsys):
    (scratch := Outputs(Path("out.npy")).scratch).mkdir()
    assert run(f"restore {Path('a.npy').rename(scratch / 'a.npy')} -o out.npy") == 1
    assert "holds the input" in capsys.readouterr().err


def meanwhile(monkeypatch, method, action):
    """Do something once, after a job has first been through this method."""
    real = getattr(Job, method)

    def once(*arguments):
        monkeypatch.setattr(Job, method, real)
        real(*arguments)
        action()

    monkeypatch.setattr(Job, method, once)


@pytest.mark.parametrize("during", [False, True])
@pytest.mark.parametrize("name", ["summary.csv", "a_restored.npy"])
def test_an_edited_output_needs_force(name, during, monkeypatch, capsys):
    assert run("restore a.npy -o out/") == 0
    if during:
        meanwhile(monkeypatch, "compute", lambda: Path("out", name).write_text("mine"))
    else:
        Path("out", name).write_text("mine")
    assert run("restore a.npy -o out/ --seed 1") == run("restore a.npy -o out/ --seed 1") == 1
    assert f"{name}: already exists; pass --force" in capsys.readouterr().err
    assert Path("out", name).read_text() == "mine"
    assert run("restore a.npy -o out/ --seed 1 --force") == run("restore a.npy -o out/ --seed 2") == 0


def test_a_run_that_stops_between_a_claim_and_its_output_is_resumed(monkeypatch):
    assert run("restore a.npy -o out/") == 0
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copymode", lambda target, new: 1 / (target.name != "a_restored.npy"))
        assert run("restore a.npy -o out/ --seed 1") == 1
    assert run("restore a.npy -o out/ --seed 1") == 0


def test_the_ledger_vouches_only_for_what_its_run_wrote(monkeypatch, capsys):
    meanwhile(monkeypatch, "write", lambda: run("restore a.npy -o out/a_restored.npy --force --seed 7"))
    assert run("restore a.npy -o out/ --also std") == 0
    assert run("restore a.npy -o out/ --also std") == 1
    assert "0 done, 0 skipped, 1 failed" in capsys.readouterr().err


def test_error_bars_of_an_earlier_result_are_told_of(capsys):
    assert run("restore a.npy -o out/ --also std") == run("restore a.npy -o out/ --also save") == 0
    assert "is left from" not in capsys.readouterr().err
    assert run("restore a.npy -o out/ --seed 1") == 0
    assert "a_std.npy is left from a run with other settings" in capsys.readouterr().err


def test_batches_share_a_folder_but_no_file_and_a_lock_dies_with_its_batch(capsys):
    Path("slow.py").write_text(
        "import time, deconvzoo as dz\n"
        "def hang(*arguments):\n"
        "    open('working', 'w').close()\n"
        "    time.sleep(600)\n"
        "dz.batch.job.Job.compute, models = hang, dz.paper_zoo()"
    )
    with forked("deconvzoo", "restore", "a.npy", "--psf=none", "--output=out/", "--models=slow.py") as other:
        while other.is_alive() and not Path("working").exists():
            time.sleep(0.02)
        assert run("restore b.npy a.npy -o out/ --force") == 1
        assert "another batch is writing the outputs of a.npy" in capsys.readouterr().err
        assert os.listdir("out") == [".deconvzoo"]
        assert run("restore b.npy -o out/") == 0
    assert run("restore a.npy -o out/") == 0


def test_batches_take_turns_at_the_summary(monkeypatch):
    Path("holder.py").write_text(
        "import time, pathlib; from deconvzoo.batch.locks import reserved\n"
        "with reserved(pathlib.Path('out'), {}) as turn, turn():\n"
        "    (half := pathlib.Path('out/summary.csv')).touch(); time.sleep(0.4); half.unlink()"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    with forked("holder") as other:
        while other.is_alive() and not Path("out/summary.csv").exists():
            time.sleep(0.01)
        assert run("restore a.npy -o out/") == 0


def test_a_second_batch_of_one_process_is_refused(monkeypatch, capsys):
    meanwhile(monkeypatch, "compute", lambda: run("restore a.npy -o out/ --force --seed 1"))
    assert run("restore a.npy -o out/") == 0
    assert "another batch of this process" in capsys.readouterr().err


def test_a_file_system_without_locks_will_do(monkeypatch):
    def lockf(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.lockf", lockf)
    assert run("restore a.npy -o out/") == 0
