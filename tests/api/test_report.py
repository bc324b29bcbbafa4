"""The report is one page, complete, with nothing in it that a name could turn into markup."""

import base64
import html
import io
import pickle
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import deconvzoo as dz
from deconvzoo.imaging import files
from deconvzoo.report import markup, write_report

pytestmark = [
    pytest.mark.usefixtures("few_draws"),
    pytest.mark.arviz,
    pytest.mark.filterwarnings("ignore::deconvzoo.imaging.warning.DeconvzooWarning"),
]

DATA = Path(__file__).parents[1] / "data"
TITLE = '</title><script>alert("x")</script> & a.tif'
BLUR, MODEL = dz.psf.gaussian(1.0), dz.paper_zoo()["lorentz/white"]


@pytest.fixture
def report(tmp_path, monkeypatch):
    monkeypatch.setattr(markup, "_DPI", 50)

    def written(result, title=TITLE, **options):
        write_report(tmp_path / "report.html", result, title=title, **options)
        assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return written


@pytest.fixture(scope="module")
def signal():
    return dz.simulate(MODEL, (64,), BLUR, gamma_x=1, gamma_e=20, seed=0).observed


def captions(page):
    return [html.unescape(text) for text in re.findall("<figcaption>(.*?)</figcaption>", page)]


def test_comparison(report):
    result, open_before = dz.load(DATA / "comparison-v1.nc"), plt.get_fignums()
    page = report(result, observed=np.eye(16, 12))
    assert plt.get_fignums() == open_before
    assert not re.search("<script|<i>|<link|href=|url\\(", page)
    for text in (TITLE, "<i>é</i>/white", "-193.98", "-228.79", dz.FLAGS["r_hat"], result.warnings[0]):
        assert html.escape(text) in page
    assert html.escape(repr(result.check())) in page
    sources = re.findall('src="(.*?)"', page)
    assert len(sources) == 6  # data, probabilities, spectrum, check, traces, running evidence
    for source in sources:
        picture = Image.open(io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,"))))
        assert np.ptp(np.asarray(picture.convert("L"))) > 200


def test_restoration_gets_short_chains_and_stays_as_it_was(report, signal):
    result = dz.deconvolve(signal, BLUR, models={r"<b>$\no^$ 模型": MODEL}, method="quadrature")
    page = report(result, title="bad\udcff.tif")
    assert "<b>" not in page
    assert r"<h1>bad\udcff.tif</h1>" in page
    assert "run for this report" in page
    assert "posterior mean" in captions(page)[0]
    assert captions(page)[-1].startswith("Traces")
    assert not result.comparison[result.comparison.best].draws


def test_channels_without_their_models(report, signal):
    result = pickle.loads(pickle.dumps(dz.compare(signal, BLUR, models={"m": MODEL}, method="quadrature")))
    result.warnings[:] = ["<take care>"]
    page = report([result, result], observed=np.stack([signal, signal], axis=-1))
    assert "Models of channel 1" in page
    assert "channel 1: &lt;take care&gt;" in page
    assert f"<td>{result['m'].parameters['gamma_e']:.4g}</td>" in page
    assert len(captions(page)) == 2


def test_mistakes_leave_no_file(tmp_path):
    result, path = dz.load(DATA / "comparison-v1.nc"), tmp_path / "report.html"
    with pytest.raises(TypeError, match="needs a Restoration"):
        write_report(path, [], title="")
    with pytest.raises(ValueError, match=r"observed has shape \(3, 3\)"):
        write_report(path, result, title="", observed=np.eye(3))
    with pytest.raises(files.TargetError, match="does not exist"):
        write_report(tmp_path / "absent" / "report.html", result, title="")
    assert not list(tmp_path.iterdir())
