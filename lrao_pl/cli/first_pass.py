"""Find the mistakes in a command's flags and configs that show without torch, which takes seconds to load."""

import ast
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jsonargparse import ArgumentParser

from lrao_pl.cli.settings import SECTIONS, add_sections, section_of
from lrao_pl.cli.shorthand import Flags, as_words
from lrao_pl.recordings.fetch import locate


def first_pass(command: str, flags: Flags) -> str | None:
    """Refuse unknown keys, values of the wrong type and missing files; return `ckpt_path`.

    The values of the `trainer` keys are left to Lightning.
    """
    parser = ArgumentParser(exit_on_error=False, allow_abbrev=False)
    parser.add_argument("--config", action="config")
    parser.add_argument("--seed_everything", type=bool | int)
    parser.add_argument("--trainer", type=dict[str, Any] | None, sub_configs=True)
    add_sections(parser)
    config = parser.parse_args(as_words([flag for flag in flags if not flag[0].startswith("--trainer.")]))
    typed = [name.split(".")[1].rstrip("+") for name, _ in flags if name.startswith("--trainer.")]
    _check_trainer_keys([*typed, *(key for key in config.trainer or () if not key.startswith("__"))])
    settings = {name: kind(**section_of(config, name)) for name, kind in SECTIONS.items()}
    data, signal = settings["data"], settings["signal"]
    if command != "fit" and not config.ckpt_path:
        raise ValueError(f"`lrao {command}` needs a trained detector: give --ckpt_path detector.ckpt")
    resumes = command == "fit" and config.ckpt_path in (None, "last")
    if not resumes and not Path(config.ckpt_path).is_file():
        raise ValueError(f"no checkpoint at {config.ckpt_path}")
    if data.path is not None:
        locate(data.path)
    if command == "fit" and signal.template is not None and not Path(signal.template).expanduser().exists():
        raise ValueError(f"{signal.template}: no such file")
    if command == "fit" and signal.template is None and signal.frequency is None:
        raise ValueError("say what to look for with --frequency or --template")
    return config.ckpt_path


def _check_trainer_keys(keys: list[str]) -> None:
    """Hold them against the arguments of the installed Trainer, read from its source if that is there."""
    package = find_spec("lightning")
    if not keys or package is None or package.origin is None:
        return
    source = Path(package.origin).parent / "pytorch" / "trainer" / "trainer.py"
    if not source.is_file():
        return
    known = {
        argument.arg
        for node in ast.walk(ast.parse(source.read_bytes()))
        if isinstance(node, ast.FunctionDef) and node.name == "__init__"
        for argument in node.args.args + node.args.kwonlyargs
    }
    if unknown := [key for key in keys if key.split(".")[0].rstrip("+") not in known]:
        raise ValueError(f"Lightning's Trainer has no option {unknown[0]}")
