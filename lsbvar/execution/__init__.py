"""Advancing chains, on threads or on Ray actors. Importing this loads neither Ray nor NumPy."""

from lsbvar.execution.ray.session import ray_session
from lsbvar.execution.signals import Interrupted, stop_on_signals
from lsbvar.execution.tasks import RUNNERS, run_tasks

__all__ = ["RUNNERS", "Interrupted", "ray_session", "run_tasks", "stop_on_signals"]
