"""The binned sweeps, computed all at once, against a loop over them."""

import numpy as np
import pytest
from shortcuts import PAPER, SINC, paper_data, quietly

import deconvzoo as dz
from deconvzoo.inference.gibbs import binned


@pytest.mark.parametrize("name", ["lorentz/white", "gauss/laplace"])
@pytest.mark.parametrize("spoiled", [False, True], ids=["fitted proposal", "poor proposal"])
def test_the_chain_is_that_of_a_loop(name, spoiled, monkeypatch):
    calls, collapsed = [], binned._collapsed
    monkeypatch.setattr(binned, "_collapsed", lambda *given: calls.append(given) or collapsed(*given))
    quietly(dz.compare, paper_data(), SINC, models={name: PAPER[name]}, draws=100, chains=3)
    target, start, randomness, _ = calls[0]
    if spoiled:
        edges, heights = target.proposal
        target = target._replace(
            proposal=target.proposal._replace(
                edges=4 * edges - 3 * edges.mean(), log_heights=heights - np.log(4)
            )
        )
    found, accepted = collapsed(target, start, randomness, np.random.default_rng(0))

    rng, size, held = np.random.default_rng(0), len(accepted), start.copy()
    trials, proposal = target.proposal.draw(size, rng)[:, 0], target.proposal
    uniforms, scales = np.exp(-rng.standard_exponential(size)), rng.standard_gamma(target.shape, size)
    for k in range(size):
        pair = np.array([held[k % 3], trials[k]])
        density, log_rate = target.marginal(pair)
        weights = density - proposal.log_prob(pair[:, None])
        moved = int(np.log(uniforms[k]) < weights[1] - weights[0])
        drawn = binned._draw(
            target, pair[[moved]], np.log(scales[k]) - log_rate[[moved]], randomness.of([k])
        )[:, 0]
        assert accepted[k] == moved
        np.testing.assert_allclose(found[:, k], drawn, rtol=1e-9, atol=1e-9)
        held[k % 3] = drawn[0]
    assert accepted.mean() < 0.7 or not spoiled
