"""Rewrite the short flags of `fit`, `validate`, `test` and `predict` as LightningCLI's config keys."""

from importlib import resources
from pathlib import Path

SHORT_FLAGS = {
    "--frequency": "--signal.frequency",
    "--harmonics": "--signal.harmonics",
    "--template": "--signal.template",
    "--window": "--data.window",
    "--channel": "--data.channel",
    "--sample-rate": "--data.sample_rate",
    "--recipe": "--model.recipe",
    "--seed": "--seed_everything",
    "--snr": "--injection.snr_db",
    "--out": "--trainer.default_root_dir",
    "-c": "--config",
}
PRESETS = ("robust", "simulated", "magnetic")

Flags = list[tuple[str, str | None]]


def _preset(name: str) -> str:
    return str(resources.files("lrao_pl") / "presets" / f"{name}.yaml")


def _config_file(name: str) -> str:
    if Path(name).is_file():
        return name
    if name.removesuffix(".yaml") in PRESETS:
        return _preset(name.removesuffix(".yaml"))
    raise ValueError(f"no config at {name}; give a YAML file or a preset: {', '.join(PRESETS)}")


def expand(command: str, words: list[str]) -> Flags:
    """(flag, value) pairs with the configs first, so that a flag wins wherever it was typed."""
    flags: Flags = []
    typed, files, remaining = set(), [], list(words)
    while remaining:
        word = remaining.pop(0)
        name, equals, value = word.partition("=")
        typed.add(name)
        if not word.startswith("-"):
            files.append(word)
        elif name in ("-h", "--help", "--print_config") or name.endswith(".help"):
            flags.append((name, value if equals else None))
        elif equals or (remaining and not remaining[0].startswith("--")):
            flags.append((SHORT_FLAGS.get(name, name), value if equals else remaining.pop(0)))
        else:
            raise ValueError(f"{name} needs a value (see `lrao {command} --help`)")
    if len(files) > 1:
        raise ValueError(f"`lrao {command}` takes one recording, not {len(files)}: {' '.join(files)}")
    configs: Flags = [(name, _config_file(str(value))) for name, value in flags if name == "--config"]
    flags = [("--data.path", path) for path in files] + [flag for flag in flags if flag[0] != "--config"]
    names = {name for name, _ in flags}
    if command == "fit" and not (configs or files or names & {"--signal.frequency", "--signal.template"}):
        configs = [("--config", _preset("robust"))]
    # A signal typed in short replaces a config's, instead of mixing with it.
    if "--frequency" in typed:
        configs += [("--signal.unit", "auto"), ("--signal.template", "null")]
    elif "--template" in typed:
        configs += [("--signal.frequency", "null"), ("--signal.harmonics", "1"), ("--data.window", "null")]
    return configs + flags


def as_words(flags: Flags) -> list[str]:
    """The command line that these flags make."""
    return [name if value is None else f"{name}={value}" for name, value in flags]
