"""The progress function and the bar. A clock that ticks whenever it is read stands in for time."""

import itertools
import pickle
import re
import threading

import numpy as np
import pytest
from problems import ONE_MODEL, blocks, blurred
from shortcuts import quietly

import deconvzoo as dz
from deconvzoo.imaging import progress
from deconvzoo.imaging.threads import threaded

pytestmark = pytest.mark.usefixtures("few_draws")

KERNEL = dz.psf.gaussian(1.5).kernel(1)
Y = np.stack([blurred(blocks((120,), seed), KERNEL, 2.0) for seed in (0, 1)])
TWO = ONE_MODEL | {"image_prior": {"a": "stationary", "b": "total_variation"}}
CALLS = {
    "compare": lambda f: dz.compare(Y[0], KERNEL, progress=f, draws=200, **ONE_MODEL),
    "whole": lambda f: dz.deconvolve(Y, KERNEL, progress=f, channel_axis=0, **TWO),
    "tiles": lambda f: dz.deconvolve(Y, KERNEL, progress=f, time_axis=0, **TWO),
}
calls = pytest.mark.parametrize("call", CALLS)


@pytest.fixture(autouse=True)
def _clock(monkeypatch):
    monkeypatch.setattr(progress, "monotonic", itertools.count(0.0, 0.03).__next__)


@calls
def test_the_fraction_rises_to_one_on_the_callers_thread_and_changes_nothing(call):
    seen = []
    result = quietly(CALLS[call], lambda *told: seen.append((*told, threading.get_ident())))
    stages, fractions, threads = zip(*seen, strict=True)
    assert (fractions[0] < 0.01, seen[-1][:2], set(threads)) == (True, ("done", 1), {threading.get_ident()})
    assert list(fractions) == sorted(fractions)
    assert {"screening", "models", "checking the PSF"} <= set(stages)
    assert ("tiles (mean)" in stages) == (call == "tiles")
    assert repr(pickle.loads(pickle.dumps(result))) == repr(quietly(CALLS[call], False))
    if call != "compare":
        within = [fraction for stage, fraction, _ in seen if stage == "scoring image priors"]
        assert len(set(within)) > 20  # it moves while one prior is at work
        quietly(getattr, result, "std")
        assert len(seen) == len(stages)


@calls
@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt])
def test_an_exception_cancels_the_call_and_arrives_as_it_was_raised(call, kind):
    for limit in 0.0, 0.1, 0.6:
        seen, error = [], kind("enough")

        def watch(stage, fraction, seen=seen, error=error, limit=limit):
            seen.append(fraction)
            if fraction >= limit:
                raise error

        with pytest.raises(kind) as caught:
            quietly(CALLS[call], watch)
        assert (caught.value, error.args) == (error, ("enough",))
        assert sum(fraction >= limit for fraction in seen) == 1


def test_work_on_other_threads_is_cancelled_too(monkeypatch):
    monkeypatch.setattr("deconvzoo.imaging.threads.thread_count", lambda: 2)
    ends = []

    def work(_):
        for _ in range(2000):
            threading.Event().wait(0.005)
            progress.pulse()
        ends.append("finished")

    with pytest.raises(ZeroDivisionError), progress.reporting(lambda stage, fraction: 1 / 0):
        list(threaded(work, range(2)))
    assert ends == []


def test_work_that_is_repeated_stays_within_its_span():
    seen = []
    with progress.reporting(lambda stage, fraction: seen.append(fraction)), progress.span(0.5):
        for _ in range(9):
            list(progress.stage("again", 0.6)(range(5)))
    assert 0.49 < seen[-2] < 0.5


def test_the_bar_shows_the_time_left(capsys):
    quietly(CALLS["whole"], True)
    assert re.search(r"scoring image priors: +\d+%.*about \d\d:\d\d left", capsys.readouterr().err)
