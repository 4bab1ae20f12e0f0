"""The methods of a report say what was done."""

import mne
import pytest
from runs import NAMES, noise
from small_patient import make_quick, small_head

from cortisource import SourceModel
from cortisource.report.quality import describe_model
from cortisource.report.run_page import run_page
from cortisource.report.sync import describe_sync


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    make_quick(monkeypatch)


def raw_of(seconds, sfreq):
    return mne.io.RawArray(noise(seconds, sfreq), mne.create_info(NAMES, sfreq, "eeg"), verbose="error")


def test_methods_give_what_was_used_and_cite_only_what_ran():
    raw = raw_of(45, 80)
    fitted = SourceModel(None, raw.info).fit(raw)
    part = describe_sync(fitted.synchronisation(surrogates=2, bins=50), fitted.eeg, None)
    page = run_page({"sync": part}, {}, None, {}, {"id": None, "note": None, "inverse": "mn"})
    text = " ".join(item.text for item in page.sections[-1].items[:-1])
    for words in (
        "2 surrogates",
        "50 bins",
        "beta (12–30 Hz)",
        "boxes of 10–40 s and 1–18 s",
        "Neurol. 4:57",
    ):
        assert words in text
    for words in ("gamma", "permutations", "Song", "cone", "inverse"):
        assert words not in text


@pytest.mark.parametrize(
    ("method", "whitened", "departs"), [("csl", False, False), ("csl", True, True), ("mn", False, True)]
)
def test_methods_say_when_the_inverse_departs_from_the_paper(method, whitened, departs):
    raw = raw_of(2, 100)
    noise_cov = mne.make_ad_hoc_cov(raw.info, verbose="error") if whitened else None
    fitted = SourceModel(small_head(), raw.info).fit(raw, inverse=method, snr=2.5, noise_cov=noise_cov)
    (text,) = describe_model(fitted.eeg, fitted.imager, {"conductivities": {"skull": 0.02}}).methods
    assert ("departs" in text, "ratio of 2.5" in text, "skull 0.02 S/m" in text) == (departs, True, True)
