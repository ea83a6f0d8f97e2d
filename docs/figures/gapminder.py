"""Redraw the README's figure from a fit of the shipped Gapminder table.

lsbvar fit data=gapminder out=runs/gapminder
python docs/figures/gapminder.py runs/gapminder
"""

import sys
from pathlib import Path

from PIL import Image

import lsbvar

LABELS = {"lifeExp": "Life expectancy", "logGdpPercap": "Log GDP per head"}

figure = lsbvar.plots.cluster_medians(lsbvar.load(sys.argv[1]))
for axes in figure.axes:
    axes.set_ylabel(LABELS.get(axes.get_ylabel(), ""))
path = Path(__file__).with_suffix(".png")
figure.savefig(path, dpi=130)
# A palette makes the file much smaller.
Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
