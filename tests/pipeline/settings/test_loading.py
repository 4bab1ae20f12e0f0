from pathlib import Path

import pytest

from cortisource import InputError, cli
from cortisource.connectivity import CoherenceOptions
from cortisource.pipeline import Settings, load_settings
from cortisource.pipeline.analyses import ANALYSES


def toml(folder, text, encoding="utf-8"):
    path = folder / "patient.toml"
    path.write_text(text, encoding)
    return path


def test_flags_and_keys_are_the_same_set():
    assert set(cli._parse(["run"])) - {"command", "file"} == set(Settings.model_fields)


def test_help_names_every_analysis(capsys):
    with pytest.raises(SystemExit):
        cli.main(["run", "--help"])
    assert ", ".join(ANALYSES) in " ".join(capsys.readouterr().out.split())


def test_a_flag_wins_over_its_key_and_over_another_head(tmp_path):
    path = toml(tmp_path, 't1 = "t1.nii"\ntmin = 1\ntmax = 9\n[conductivity]\nskull = 0.02\nscalp = 0.3')
    settings = load_settings(path, template=True, tmin="0", tmax=None, conductivity={"skull": "0.005"})
    assert (settings.head_source, settings.t1, settings.tmin, settings.tmax) == ("template", None, 0, 9)
    assert settings.conductivity == {"skull": 0.005, "scalp": 0.3}


def test_paths_count_from_the_file_and_names_stay_names(tmp_path):
    text = 'eeg = "a b/é.edf"\nevents = "spikes.tsv"\nelectrodes = "GSN-HydroCel-256"\nout = "/results"'
    settings = load_settings(toml(tmp_path, text), trans="here-trans.fif")
    assert (settings.eeg, settings.events) == (tmp_path / "a b/é.edf", str(tmp_path / "spikes.tsv"))
    assert (settings.electrodes, settings.out, settings.trans) == (
        "GSN-HydroCel-256",
        Path("/results"),
        Path("here-trans.fif"),
    )


@pytest.mark.parametrize("key", ["resection", "onset_zone"])
def test_a_zone_is_a_path_only_if_it_is_a_file(tmp_path, key):
    def read(value):
        return getattr(load_settings(toml(tmp_path, f"{key} = {value!r}")), key)

    many = "electrodes " + ", ".join(f"G{n}" for n in range(1, 129))
    for text in ("left BA 20, 38", "sphere 1.5 2 3 10.5", "electrodes G1, G2", "electrodes L.Am1", many):
        assert read(text) == text
    for name in ("mask.nii.gz", "a b/MASK.NII", "mask.mgz", "lh.cavity.label", "left BA 20.mgz"):
        assert read(name) == str(tmp_path / name)
    assert read(["G1", "LT 2", 17]) == "electrodes G1, LT 2, 17"
    for wrong in ([], ["lh.a.label", "rh.a.label"], ["left BA 20"], [1.5, 2, 3]):
        with pytest.raises(InputError, match="names of electrodes"):
            read(wrong)


def test_marks_and_nets_with_a_dot_or_a_slash_stay_names(tmp_path):
    text = 'events = "Stimulus/spike.left"\nseizures = "sz.on"\nelectrodes = "GSN-HydroCel-65_1.0"'
    settings = load_settings(toml(tmp_path, text))
    assert (settings.events, settings.seizures) == ("Stimulus/spike.left", "sz.on")
    assert settings.electrodes == "GSN-HydroCel-65_1.0"
    assert load_settings(toml(tmp_path, 'electrodes = "a.mff"')).electrodes == str(tmp_path / "a.mff")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_file_is_read_as_editors_save_it(tmp_path, encoding):
    text = 'ID = "é7"\r\nInverse = "sLORETA"\r\nnoise-cov = "c.fif"\r\nevents = 3\r\n[Coherence]\r\npairs=7'
    settings = load_settings(toml(tmp_path, text, encoding))
    assert (settings.id, settings.inverse, settings.noise_cov.name, settings.events) == (
        "é7",
        "sloreta",
        "c.fif",
        "3",
    )
    assert settings.section(CoherenceOptions).pairs == 7
    assert bool(settings.warnings) == (encoding == "cp1252")


def test_settings_of_a_summary_can_be_loaded_again():
    settings = load_settings(
        eeg="a.edf", analyses="sources", resolution="3", coherence={"bands": {"low": [1, 9]}}
    )
    assert load_settings(**settings.as_json()) == settings != load_settings(eeg="a.edf")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('electodes = "x"', "'electrodes'"),
        ("[coherance]\npairs = 3", "'coherence'"),
        ("[coherence]\npiars = 3", "'pairs'"),
        ("pairs = 3", r"under \[coherence\]"),
        ("[coherence]\ntmin = 3", "above the first"),
        ("coherence = true", "is a section"),
        ('analyses = ["sorces"]', "'sources'"),
        ("analyses = []", "at least 1"),
        ('inverse = "dspm"', "sloreta"),
        ("tmin = nan", "finite"),
        ("tmin = true", "number"),
        ("tmin = 0,5", "decimal point"),
        ("template = True", "lower case"),
        ("eeg = “a.edf”", "curly"),
        (r'eeg = "C:\Users\a.edf"', "with /"),
        (r'eeg = "data\task.edf"', "with /"),
        ('eeg = ""', "empty"),
        ("tmin = 1\nTMIN = 2", "twice"),
        ("[coherence]\nbands = {theta = [7, 4]}", "low, high"),
        ('[coherence]\nbands = {"../x" = [4, 7]}', "name"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, text, words):
    with pytest.raises(InputError, match=words) as error:
        load_settings(toml(tmp_path, text))
    assert error.value.source == str(tmp_path / "patient.toml")


def test_all_mistakes_are_listed_at_once(tmp_path):
    with pytest.raises(InputError, match=r"(?s)3 problems.*sources\.top.*--snr.*egg"):
        load_settings(toml(tmp_path, "egg = 1\n[sources]\ntop = 5"), snr="-1")


def test_a_finished_head_replaces_the_files_t1_with_its_masks(tmp_path):
    file = toml(tmp_path, 't1 = "t1.nii"\nlesion = "cavity.nii"\n')
    assert load_settings(file, head="built").lesion is None
    assert load_settings(file, t1="other.nii").lesion == tmp_path / "cavity.nii"
