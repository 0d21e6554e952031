"""`halbax example`."""

from pathlib import Path
from typing import Annotated

import typer

from halbax._errors import unknown_name

_PACKAGE = Path(__file__).parent.parent


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave it out to list the examples.")
    ] = None,
) -> None:
    """Print an example study, to save and edit."""
    # A wheel carries the studies inside the package; an editable install finds the checkout's.
    shipped = _PACKAGE / "_examples"
    folder = shipped if shipped.is_dir() else _PACKAGE.parent / "scans"
    texts = dict(sorted((file.stem, file.read_text("utf-8")) for file in folder.glob("*.toml")))
    if name is None:
        width = max(map(len, texts))
        for stem, text in texts.items():
            print(f"{stem:<{width}}  {text.splitlines()[0].lstrip('# ')}")
    elif name.removesuffix(".toml") in texts:
        print(texts[name.removesuffix(".toml")], end="")
    else:
        raise unknown_name("example", name, texts)
