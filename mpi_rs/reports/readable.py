"""The classes of the results that users get, which add the ways to display them."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

from ..errors import import_extra
from ..results.run import Run
from ..results.study import Study
from . import run_summary

if TYPE_CHECKING:
    from .panels import Panel


class Result(Run):
    """One selection. Unless `status` is "complete", nothing is selected and `top` is empty."""

    def to_dataframe(self) -> Any:
        """Return one row a design.

        `selected` is 1 for the best, 2 for the next of --top, and else 0.
        """
        frame = import_extra("pandas", "pandas", "to_dataframe").DataFrame(self.columns())
        return frame.set_index(frame.columns[0])

    def charts(self) -> dict[str, "Panel"]:
        """Return the page's charts and tables, by title.

        Each shows in a notebook, and has its `html`.
        """
        from . import run_page  # which a job that only prints needn't load

        return {one.title: one for one in run_page.all_panels(self)}

    def _repr_html_(self) -> str:
        from . import page

        return page.title_and_body(self)[1]

    def __str__(self) -> str:
        return run_summary.describe_run(self)


class StudyResult(Study):
    """A study: each cell's scores, and every replication's outcome."""

    def to_dataframe(self) -> Any:
        """Return one row a cell."""
        pandas = import_extra("pandas", "pandas", "to_dataframe")
        return pandas.DataFrame(self.columns()).infer_objects()

    def _repr_html_(self) -> str:
        from . import page

        return page.title_and_body(self)[1]

    def __str__(self) -> str:
        from . import study_summary

        return study_summary.describe_study(self)


def readable(data: Any) -> Any:
    """Return a run or a study in its readable class. Anything else is left as it is."""
    if not isinstance(data, Run | Study):
        return data
    kind = Result if isinstance(data, Run) else StudyResult
    return kind(**{field.name: getattr(data, field.name) for field in fields(data)})
