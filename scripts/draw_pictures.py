"""Draw the manual's pictures from its own examples.

    python scripts/draw_pictures.py                    # every page
    python scripts/draw_pictures.py docs/referral.md   # only these pages

Where a picture comes straight after a Python block, it is the figure that the block draws. A
page's blocks run in order, as far as its last such picture. The episodes page needs the extra
`bayes`.
"""

import io
import re
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*!\[[^\]]*\]\((images/[^)]+\.png)\))?", re.DOTALL)
DOTS_AN_INCH = 130
MOST_BYTES = 60_000


def save(figure: Figure, path: Path) -> None:
    """A palette of 256 colours makes the file about a third of the size."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=DOTS_AN_INCH)
    picture = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(small, format="png", optimize=True)
    if small.tell() > MOST_BYTES:
        sys.exit(f"{path.name} would have {small.tell():,} bytes. The limit is {MOST_BYTES:,}.")
    path.write_bytes(small.getvalue())
    print(f"{path.name}: {small.tell() / 1000:.0f} kB")


def draw(page: Path) -> None:
    blocks: list[tuple[str, str]] = BLOCK.findall(page.read_text(encoding="utf-8"))
    while blocks and not blocks[-1][1]:
        blocks.pop()
    names: dict[str, Any] = {}
    for code, picture in blocks:
        with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
            exec(compile(code, page.name, "exec"), names)
        if picture:
            if (count := len(pyplot.get_fignums())) != 1:
                sys.exit(f"In {page.name}, the block above {picture} draws {count} figures, not 1.")
            save(pyplot.gcf(), page.parent / picture)
        pyplot.close("all")


def main() -> None:
    pyplot.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
        draw(page)


if __name__ == "__main__":
    main()
