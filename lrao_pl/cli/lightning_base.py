"""The LightningCLI that `fit` and the evaluating commands build on."""

from pathlib import Path
from typing import Any

from jsonargparse import Namespace
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment

from lrao_pl.cli.settings import DataSettings, InjectionSettings, SignalSettings
from lrao_pl.cli.shorthand import PRESETS, SHORT_FLAGS, Flags, as_words
from lrao_pl.outputs import require_writable
from lrao_pl.training.loop import TRAINER_DEFAULTS
from lrao_pl.training.module import LRaoModule
from lrao_pl.training.recipe import Recipe

SECTIONS = {"model": Recipe, "signal": SignalSettings, "data": DataSettings, "injection": InjectionSettings}


class BaseCLI(LightningCLI):
    """Parses a command's config and runs it.

    The module cannot be built from its own section alone: the signal needs the recording's sample rate, and
    the network's start needs the noise. So the sections are plain settings, and subclasses do the building.
    """

    def __init__(self, command: str, flags: Flags, description: str) -> None:
        self.command, self.flags = command, flags
        short = ", ".join(f"{flag} for {key}" for flag, key in SHORT_FLAGS.items() if flag != "-c")
        epilog = f"Short forms: FILE for --data.path, {short}. Presets for --config: {', '.join(PRESETS)}."
        own = {"description": f"{description} {epilog}", "exit_on_error": False, "env_prefix": False}
        super().__init__(
            LRaoModule,
            args=[command, *as_words(flags)],
            trainer_defaults=TRAINER_DEFAULTS,
            seed_everything_default=0,
            parser_kwargs={"prog": "lrao", "exit_on_error": False, command: own},
            save_config_callback=None,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def subcommands(self) -> dict[str, set[str]]:  # type: ignore[override]
        # Only the one that is running, as each takes a while to build. Checkpoints are always read safely.
        extra = {"weights_only", "verbose", "return_predictions"}
        return {self.command: LightningCLI.subcommands()[self.command] | extra}

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        for name, settings in SECTIONS.items():
            parser.add_class_arguments(settings, name, skip={"max_epochs"}, instantiate=False)
        parser.add_lightning_class_args(Trainer, "trainer")
        parser.set_defaults({f"trainer.{name}": value for name, value in self.trainer_defaults.items()})

    def _parse_ckpt_path(self) -> None:
        """Nothing: LightningCLI would let a checkpoint's settings beat the command line without a word."""

    @property
    def settings(self) -> Namespace:
        """The running command's config."""
        settings: Namespace = self.config[self.command]
        return settings

    def section(self, name: str) -> dict[str, Any]:
        """One of `SECTIONS` as plain data."""
        return {
            key: value for key, value in self.settings[name].as_dict().items() if not key.startswith("__")
        }

    @property
    def seed(self) -> int:
        """The seed of the weights, the split and the injected signals."""
        return int(self.settings["seed_everything"])

    def build_trainer(self, folder: Path, callbacks: list[Callback], **fixed: Any) -> None:
        """Set `self.trainer`, logging to TensorBoard under `folder` unless the config names a logger."""
        require_writable(folder)
        self.config_init = self.parser.instantiate(self.config)
        given = self.config_init[self.command]["trainer"]
        if given["logger"] in (None, True):
            board = TensorBoardLogger(folder, "tensorboard", default_hp_metric=False)
            fixed = {"logger": board} | fixed
        own = given["callbacks"] or []
        fixed |= {"callbacks": [*(own if isinstance(own, list) else [own]), *callbacks]}
        plugins = given["plugins"] or LightningEnvironment()
        self.trainer = self.instantiate_trainer(default_root_dir=str(folder), plugins=plugins, **fixed)
