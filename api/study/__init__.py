"""The paper's experiment: how often is the true model selected?"""

from .design import Design
from .running import run_study
from .tables import Study

__all__ = ["Design", "Study", "run_study"]
