"""SourceModel on real EEG and a real head."""

import mne
import numpy as np
import pytest
from runs import finished, shuffled
from small_patient import make_quick

import cortisource as cs


@pytest.mark.slow
def test_on_mne_sample_python_and_the_command_line_agree_in_any_order(data, sample_head, tmp_path):
    cs.headmodel.write_head(sample_head, tmp_path / "head")
    eeg, trans = data / "mne-sample/sample-ave.fif.gz", data / "mne-sample/sample-trans.fif"
    with pytest.MonkeyPatch.context() as patch:
        real = cs.headmodel.patch_lead_field
        make_quick(patch)
        patch.setattr(cs.headmodel, "patch_lead_field", real)
        given = ("--head", tmp_path / "head", "--eeg", eeg, "--trans", trans, "--condition", "Right visual")
        finished("run", *given, "--resolution", 5, out=tmp_path / "out")
        evoked = mne.read_evokeds(eeg, "Right visual", verbose="error")
        model = cs.SourceModel(
            tmp_path / "head", shuffled(evoked, 1).info, mne.read_trans(trans), resolution=5
        )
        found = model.fit(shuffled(evoked, 2)).apply(shuffled(evoked, 3))
    expected = mne.read_source_estimate(tmp_path / "out/sources/estimate")
    assert np.abs(found.data - expected.data).max() < 1e-3 * np.abs(expected.data).max()
    np.testing.assert_allclose(found.times, expected.times, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_spikes_among_other_discharges_are_explained_and_lie_in_the_operated_lobe(data, template_head):
    folder = data / "eeg/spikes-operated"
    raw = mne.io.read_raw(folder / "spikes_raw.fif", verbose="error")
    model = cs.SourceModel(template_head, raw.info, electrodes=folder / "electrodes.tsv", resolution=4)
    fitted = model.fit(raw, events="spike")
    assert min(spread.fits["peak"] for spread in fitted.sources().spikes) >= 0.9
    found = fitted.conclusion().quality
    peak = found["foci"][0]
    assert (found["verdict"], peak["side"], peak["lobe"]) == ("focal", "left", "temporal")
    assert max(focus["area_cm2"] for focus in found["foci"]) <= 150
