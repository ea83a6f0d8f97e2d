"""The figures of the report, one function each.

Each returns a matplotlib figure: call `.savefig("figure.pdf")`, or change it first through
`.axes`. None touches pyplot or your matplotlib settings.
"""

from lsbvar.report.gallery import *  # noqa: F403
from lsbvar.report.gallery import __all__ as __all__
