"""Run the code that opens each page, and put its output and its picture into the manual.

Usage: python docs/make_pictures.py [PAGE ...], as in `errors laws`. By default all pages.

A page takes part if it shows `PAGE.png`. Its `output` block gets what the block before it prints:
the whole of a Python block, or the last line of a shell block. The picture is the last figure that
the Python drew, or the file of `--plot`. All data are synthetic.
"""

import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from PIL import Image

PAGES = Path(__file__).parent / "pages"
_OPENING = re.compile(r"```(sh|python)\n((?:(?!```).)*)```\n\n```output\n(.*?)```", re.DOTALL)
_SAVING = "import matplotlib.pyplot as plt; plt.savefig('figure.png', dpi=130)"
_LARGEST, _COLOURS, _COLUMNS = (1100, 800), 128, 100  # They keep a picture under 60 kB.


def _printed(command: list[str], folder: str) -> str:
    run = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    if run.returncode:
        sys.exit(run.stderr)
    warnings = [line for line in run.stderr.splitlines() if line.startswith("Warning: ")]
    lines = [line.rstrip() for line in [*run.stdout.splitlines(), *warnings] if line.strip()]
    return "".join(f"{textwrap.fill(x, _COLUMNS) if x.endswith('.') else x}\n" for x in lines)


def refresh(page: Path) -> None:
    """Write one page's output and picture."""
    text = page.read_text("utf-8")
    opening = _OPENING.search(text)
    language, code, _ = opening.groups()
    with tempfile.TemporaryDirectory() as folder:
        if language == "python":
            output, figure = _printed([sys.executable, "-c", code + _SAVING], folder), "figure.png"
        else:
            for line in code.replace("\\\n", "").splitlines():
                output = _printed(["sh", "-c", line], folder)
            figure = re.findall(r"--plot (\S+)", code)[-1]
        picture = Image.open(Path(folder, figure)).convert("RGB")
    picture.thumbnail(_LARGEST, Image.Resampling.LANCZOS)
    few_colours = picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE)
    few_colours.save(page.with_suffix(".png"), optimize=True)
    page.write_text(text[: opening.start(3)] + output + text[opening.end(3) :], "utf-8")


if __name__ == "__main__":
    for page in [PAGES / f"{name}.md" for name in sys.argv[1:]] or sorted(PAGES.glob("*.md")):
        if f"]({page.stem}.png)" in page.read_text("utf-8"):
            refresh(page)
