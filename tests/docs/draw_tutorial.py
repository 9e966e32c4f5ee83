"""Makes the tutorial's pictures anew from its own code: python -m tests.docs.draw_tutorial"""

import tempfile
from pathlib import Path

from PIL import Image

from tests.docs.pages import DOCS, Reader

ON_A_LAPTOP = ("A first run", "Check it against your own code", "A phase diagram", "A model of your own")

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        Reader(directory).follow("tutorial.md", *ON_A_LAPTOP)
        for path in Path(directory).glob("*.png"):
            small = Image.open(path).convert("RGB").quantize(128, dither=Image.Dither.NONE)
            small.save(DOCS / "tutorial" / path.name, optimize=True)
