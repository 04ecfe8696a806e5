"""A Sphinx extension that writes covproofs' claims into the manual, and checks each as it does.

``{claims} TOPIC`` gives a section to each claim of a topic, ``{claim-table}`` lists them all,
and the role ``{claim}`` links to one. A claim that fails, or that no page shows, is a warning.
"""

from collections.abc import Iterable

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import ExtensionMetadata

from covproofs import Claim, Verdict, claims

_logger = logging.getLogger(__name__)


class Claims(SphinxDirective):
    """The claims of one topic, each with its statement, assumptions and findings."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        (topic,) = self.arguments
        chosen = [claim for claim in claims().values() if claim.topic == topic]
        if not chosen:
            raise self.error(f"no claim has the topic {topic!r}")
        return [self._section(claim) for claim in chosen]

    def _section(self, claim: Claim) -> nodes.section:
        verdict = claim.check()
        if not verdict.holds:
            _logger.warning(
                "the claim %s fails: %s", claim.name, verdict.findings, location=self.get_location()
            )
        section = nodes.section(ids=[claim.name], classes=["claim"])
        self.env.domains.standard_domain.note_object("claim", claim.name, claim.name)
        section += nodes.title(text=claim.name)
        section += _summary(claim, verdict)
        section += nodes.paragraph(text=claim.statement)
        if claim.latex:
            section += self._formulas(claim)
        section += _bullets("Assumes", claim.assumptions)
        section += _bullets("Argued in words", claim.prose)
        section += _findings(verdict)
        return section

    def _formulas(self, claim: Claim) -> list[nodes.Node]:
        formulas: list[nodes.Node] = []
        for latex in claim.latex:
            formulas.append(nodes.math_block(latex, latex, nowrap=False, number=None))
            self.set_source_info(formulas[-1])
        return formulas


def _summary(claim: Claim, verdict: Verdict) -> nodes.paragraph:
    outcome = "holds" if verdict.holds else "FAILS"
    return nodes.paragraph(text=f"{claim.place} · {claim.evidence} · {outcome}", classes=["place"])


def _bullets(heading: str, texts: tuple[str, ...]) -> list[nodes.Node]:
    items = [nodes.list_item("", nodes.paragraph(text=text)) for text in texts]
    return [nodes.rubric(text=heading), nodes.bullet_list("", *items)] if items else []


def _findings(verdict: Verdict) -> list[nodes.Node]:
    rows = [[nodes.Text(text) for text in finding] for finding in verdict.findings]
    return [nodes.rubric(text="Found in this build"), _table(rows)]


class ClaimTable(SphinxDirective):
    """Every claim, with its place in the paper and its kind of evidence."""

    def run(self) -> list[nodes.Node]:
        rows = [
            [self._link(claim), nodes.Text(claim.place), nodes.Text(claim.evidence)]
            for claim in claims().values()
        ]
        return [_table(rows, ["claim", "place in the paper", "evidence"])]

    def _link(self, claim: Claim) -> nodes.Node:
        return addnodes.pending_xref(
            "",
            nodes.inline(text=claim.name),
            refdomain="std",
            reftype="claim",
            reftarget=claim.name,
        )


def _table(rows: list[list[nodes.Node]], heading: list[str] | None = None) -> nodes.table:
    def row(cells: Iterable[nodes.Node]) -> nodes.row:
        return nodes.row("", *(nodes.entry("", nodes.paragraph("", "", cell)) for cell in cells))

    group = nodes.tgroup("", *(nodes.colspec() for _ in rows[0]), cols=len(rows[0]))
    if heading:
        group += nodes.thead("", row(map(nodes.Text, heading)))
    group += nodes.tbody("", *map(row, rows))
    return nodes.table("", group, classes=["colwidths-auto"])


def _check_all_shown(app: Sphinx, env: BuildEnvironment) -> None:
    for claim in claims().values():
        if ("claim", claim.name) not in env.domains.standard_domain.objects:
            _logger.warning("no page shows the claim %s; add {claims} %s", claim.name, claim.topic)


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_crossref_type("claim", "claim", ref_nodeclass=nodes.inline)
    app.add_directive("claims", Claims)
    app.add_directive("claim-table", ClaimTable)
    app.connect("env-check-consistency", _check_all_shown)
    return {"parallel_read_safe": True}
