"""What the serial subcommands share: flags in PETSc's style, and a folder to write to."""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from pathlib import Path
from typing import NoReturn

from petscnet.runtime.errors import InputError
from petscnet.store.atomic import writing


class SubcommandParser(ArgumentParser):
    """Flags have one dash and any letter case; a slip is an InputError, like all bad input."""

    def __init__(self, name: str, description: str | None) -> None:
        super().__init__(
            prog=f"petscnet {name}",
            description=description,
            formatter_class=RawDescriptionHelpFormatter,
            add_help=False,
            allow_abbrev=False,
        )
        self.add_argument("-help", "--help", "-h", action="help", help="show this text")

    def read(self, arguments: list[str]) -> Namespace:
        return self.parse_args([word.lower() if word[:1] == "-" else word for word in arguments])

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} -help`.")


def make_output_folder(folder: Path) -> None:
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
