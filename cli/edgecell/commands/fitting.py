"""What the `fit` commands share: their options, and writing a model with its report."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import edgecell
from edgecell import terminal
from edgecell.outputs import check_outputs
from edgecell_runtime.errors import InputError

if TYPE_CHECKING:
    from edgecell.reports.page import Page
    from edgecell_runtime.model import Model

Out = Annotated[Path, typer.Option("--out", "-o", help="The model file to write, such as model.json.")]
Seed = Annotated[int, typer.Option(min=0, help="The same data and seed give the same model.")]
Report = Annotated[bool, typer.Option(help="Write NAME.report.html beside the model.")]
FlashBytes = Annotated[int | None, typer.Option(min=1, help="Choose a model whose code and tables fit this flash.")]


@dataclass(frozen=True)
class FitFiles:
    model: Path
    page: Path | None

    def write(self, model: "Model", make_page: Callable[[], "Page"], progress: Callable[[str], None]) -> None:
        edgecell.save_model(model, self.model)
        if self.page:
            progress("writing the report")
            from edgecell.reports.page import write_page

            write_page(make_page(), self.page)

    def result(self, model: "Model") -> dict[str, Any]:
        return {"model": self.model, "report": self.page, "kind": model.kind, "scores": dict(model.provenance.scores)}

    def lines(self, model: "Model", summary: str, verdict: Sequence[str] = ()) -> list[str]:
        """A verdict in words takes the place of the scores."""
        scores = [f"{name}: {value:.4g}" for name, value in model.provenance.scores.items()]
        return [
            f"Fitted {self.model}: {summary}",
            *(f"  {line}" for line in verdict or scores),
            *([f"Fit report: {self.page}"] if self.page else []),
        ]

    def finish(
        self,
        model: "Model",
        summary: str,
        notes: Iterable[str],
        *,
        as_json: bool,
        verdict: Sequence[str] = (),
        **more: Any,
    ) -> None:
        """Show the result, with the reader's `notes` and the model's. `more` and any verdict join the JSON."""
        result = {**self.result(model), **more, **({"verdict": verdict} if verdict else {})}
        terminal.finish(result, self.lines(model, summary, verdict), [*notes, *model.provenance.notes], as_json=as_json)


def fit_files(out: Path, inputs: Sequence[Path], *, report: bool) -> FitFiles:
    """Where a fit will write, checked before the work starts."""
    check_outputs([out], inputs)
    if out.is_file() and out.stat().st_size and out.suffix.lower() != ".json":  # as after `-o *.csv`
        raise InputError(f"{out} exists and is not a .json file, so it is kept; give -o the model's name")
    page = out.with_suffix(".report.html") if report else None
    check_outputs([page] if page else [], inputs)
    return FitFiles(out, page)
