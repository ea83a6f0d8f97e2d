"""The paper's simulation study: forecasts and clusters of each model, against the truth."""

from lsbvar.study.run import plot_phi_new, run_study
from lsbvar.study.storage import load_study
from lsbvar.study.table import study_table, study_text

__all__ = ["load_study", "plot_phi_new", "run_study", "study_table", "study_text"]
