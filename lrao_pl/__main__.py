"""`python -m lrao_pl` is the `lrao` command."""

from lrao_pl.cli.main import run

if __name__ == "__main__":
    run()
