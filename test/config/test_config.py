import pytest
import yaml

from radar_odometry import InputError
from radar_odometry.config import METHODS, PRESETS, SETTINGS, Config
from tools.settings_page import PAGE, settings_page


def test_each_method_has_one_preset_that_is_a_ros_parameter_file():
    presets = {path.stem: yaml.safe_load(path.read_text()) for path in PRESETS.glob("*.yaml")}
    assert set(presets) == set(METHODS)
    assert all(presets[name]["/**"]["ros__parameters"]["method"] == name for name in METHODS)


def test_overrides_beat_the_file_which_beats_the_preset(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("method: mc_ransac\nransac:\n  samples: 7\n  inlier_distance: 1\n")
    config = Config.load({"ransac.samples": "9"}, file)
    assert config.back_end == "mc_ransac"
    assert (config.ransac.samples, config.ransac.inlier_distance) == (9, 1.0)


@pytest.mark.parametrize("method", METHODS)
def test_a_written_configuration_reads_back_the_same(method, tmp_path):
    config = Config.load({"method": method, "radar.range_resolution": 0.1, "motion.deskew": "no"})
    (tmp_path / "config.yaml").write_text(config.to_yaml())
    assert Config.load(file=tmp_path / "config.yaml") == config


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cen_orb.voxelsize": 1}, "did you mean 'cen_orb.voxel_size'"),
        ({"voxel_size": 1}, "did you mean 'cen_orb.voxel_size'"),
        ({"cen_orb.ratio": 2}, "cen_orb.ratio must be between 0.1 and 1"),
        ({"cen_orb.ratio": "nan"}, "cen_orb.ratio must be a number"),
        ({"ransac.samples": 1.5}, "must be a whole number"),
        ({"motion.deskew": "maybe"}, "must be true or false"),
        ({"method": "heroo"}, "must be one of .*hero"),
        ({"learned.image_size": 100}, "multiple of 16"),
        ({"front_end": "radon", "back_end": "ransac"}, "radon with orientation_graph"),
    ],
)
def test_a_bad_setting_is_refused_by_name(given, message):
    with pytest.raises(InputError, match=message):
        Config.load(given)


@pytest.mark.parametrize(
    ("text", "message"),
    [("format_version: 2", "upgrade"), ("a: [", "not valid YAML"), ("- 1", "name: value")],
)
def test_a_bad_file_is_refused_by_name(text, message, tmp_path):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.yaml.*{message}"):
        Config.load(file=tmp_path / "bad.yaml")


def test_every_default_is_valid():
    assert all(s.parsed(key, s.default) == s.default for key, s in SETTINGS.items())


def test_the_settings_page_is_current():
    assert PAGE.read_text() == settings_page(), "run: python -m tools.settings_page"
