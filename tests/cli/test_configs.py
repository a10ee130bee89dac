from pathlib import Path

ROOT = Path(__file__).parents[2]


def texts(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in (ROOT / folder).glob("*.yaml")}


def test_configs_are_plain_copies_of_the_presets():
    """A checkout without symlinks, as on Windows, turns a link into a file that holds its target's name."""
    assert not [path for path in (ROOT / "configs").iterdir() if path.is_symlink()]
    assert texts("configs") == texts("lrao_pl/presets") != {}, "change a config in both folders"
