"""The one guard that makes any learning rule safe in a closed loop.

`decision` holds the guard itself. It asks `excitation` why the inputs move, and passes each sample
through `prefilter`. For each output a `judge` then asks `evidence` which model predicts better, and
`probation` whether the loop got better. The constants were chosen together, on other plants and
seeds than those on which the chapter on estimators reports.
"""

from .decision import Guard, Lesson, Sample
from .evidence import FIRST, TRIAL, TRUSTED

__all__ = ["FIRST", "TRIAL", "TRUSTED", "Guard", "Lesson", "Sample"]
