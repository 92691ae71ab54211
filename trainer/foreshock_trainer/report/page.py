"""The report as one file, with nothing to fetch."""

from dataclasses import dataclass

from foreshock_agent.bundle.spec import Spec
from foreshock_trainer.evaluate.backtest.fitness import headline
from foreshock_trainer.evaluate.backtest.folds import Fold
from foreshock_trainer.evaluate.backtest.scores import Scores, Verdict
from foreshock_trainer.evaluate.backtest.wording import scores_table, sensitivity_table, verdict_text
from foreshock_trainer.evaluate.findings import findings_sentence, findings_table
from foreshock_trainer.report import model_figures, outcome_figures
from foreshock_trainer.report.drawing import house_style, to_svg
from foreshock_trainer.report.explain.charts import Charts, templates
from foreshock_trainer.stages.rul.errors import pool_errors
from foreshock_trainer.stages.statistics.fit import Fitted


@dataclass(frozen=True)
class Trained:
    """`scores` is None where no rows could be held back. `choices` and `data` are sentences for people."""

    fitted: Fitted[Spec]
    folds: list[Fold]
    scores: Scores | None
    verdict: Verdict
    sentences: list[str]
    choices: list[str]
    data: list[str]
    units: tuple[str, ...] = ()
    charts: Charts | None = None

    @property
    def verdict_text(self) -> str:
        return verdict_text(headline(self.verdict, self.fitted.spec, self.scores), self.sentences)


def render_report(trained: Trained) -> str:
    spec = trained.fitted.spec
    findings = trained.scores.findings if trained.scores else []
    return (
        templates()
        .get_template("report/report.html")
        .render(
            trained=trained,
            paper=spec.method == "paper",
            headline=headline(trained.verdict, spec, trained.scores),
            charts=trained.charts,
            sensitivity=sensitivity_table(spec),
            table=trained.scores and scores_table(trained.scores, spec.clock),
            findings_sentence=findings_sentence(findings),
            findings_table=findings_table(findings, advice=True),
            figures=_figures(trained),
        )
    )


def _figures(trained: Trained) -> dict[str, str]:
    """Those for which there is something to show."""
    fitted, folds, figures = trained.fitted, trained.folds, {}
    with house_style():
        if trained.scores and trained.scores.failures:
            figures["trade_off"] = outcome_figures.trade_off(folds, trained.scores)
        if folds:
            figures["timeline"] = outcome_figures.timeline(folds)
        ships_table = fitted.spec.rul is not None and fitted.spec.rul.model == "lifetimes"
        of_shipped_model = [fold.lifetimes if ships_table else fold.rul for fold in folds]
        if errors := [each for each in of_shipped_model if each]:
            figures["rul"] = outcome_figures.rul_against_truth(pool_errors(errors), fitted.spec.clock)
        if fitted.relevance:
            figures["sensors"] = model_figures.length_scales(fitted.relevance, fitted.spec)
        if fitted.precursors:
            figures["precursors"] = model_figures.before_failures(fitted.precursors, fitted.spec)
        return {name: to_svg(figure) for name, figure in figures.items()}
