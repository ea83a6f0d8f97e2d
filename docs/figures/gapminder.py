"""Redraw the README's figure from the run of `make demo`.

python docs/figures/gapminder.py runs/demo
"""

import sys
from pathlib import Path

from PIL import Image

import lsbvar

figure = lsbvar.plots.cluster_curves(lsbvar.load(sys.argv[1]))
for axes in figure.axes:
    axes.set_yticks([3, 4, 5], ["$1,000", "$10,000", "$100,000"])
    axes.set_ylabel("GDP per head" if axes.get_ylabel() else "")
path = Path(__file__).with_suffix(".png")
figure.savefig(path, dpi=130)
# A palette makes the file much smaller.
Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
