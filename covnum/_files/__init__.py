"""Problems and solutions in files.

Reading goes from bytes to named values (`text`, `npz`, `mat`), to a record under the project's
own keys (`keys`, and for MATLAB `workspace` and `axes`), to checked objects (`problem`, `entries`,
`solution`). `doubts` then looks for what was probably misread. Saving goes back, or to a `table`.
"""

from covnum._files.loading import load, load_solution
from covnum._files.saving import check_save_path, save_problem, save_solution

__all__ = ["check_save_path", "load", "load_solution", "save_problem", "save_solution"]
