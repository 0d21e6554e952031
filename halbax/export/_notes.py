"""What an exported file says about itself: its source, its model, and what to beware of."""

import textwrap
from collections.abc import Iterable

from halbax._magnet.base import Magnet
from halbax._magnet.prisms import block_counts
from halbax._version import __version__

_WIDTH = 98


def describe(magnet: Magnet) -> list[str]:
    """The notes that say where a file came from."""
    what = repr(magnet) if magnet.rings else f"{block_counts(magnet)[0]} blocks"
    return [f"Written by halbax {__version__} from", what, f"Model: {magnet.model}."]


def as_lines(notes: Iterable[str], cautions: Iterable[str] = ()) -> list[str]:
    """Short lines of printable ASCII, so that a user's text in a note cannot leave its comment."""
    texts = (" ".join(text.split()) for text in (*notes, *(f"Warning: {x}" for x in cautions)))
    escaped = (text.encode("unicode_escape").decode("ascii") for text in texts)
    return [
        line for text in escaped for line in textwrap.wrap(text, _WIDTH, break_on_hyphens=False)
    ]
