"""A Sphinx extension that writes covproofs' claims into the manual, and checks each as it does.

``{claims} TOPIC`` gives a section to each claim of a topic, ``{claim-table}`` lists them all,
and the role ``{claim}`` links to one. A claim that fails, or that no page shows, is a warning.
"""

import re
from collections.abc import Iterable, Sequence

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import ExtensionMetadata

from covproofs import Claim, Verdict, claims

_CLAIMS = claims()
# A subscript, a power of one half, or a hyphenated word, which may name a claim.
_MARKUP = re.compile(r"(_\{.*?\}|_\w|\^−?½|[a-z]+(?:-[a-z]+)+)")

_logger = logging.getLogger(__name__)


class Claims(SphinxDirective):
    """The claims of one topic, each with its statement, assumptions and findings."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self) -> list[nodes.Node]:
        (topic,) = self.arguments
        chosen = [claim for claim in _CLAIMS.values() if claim.topic == topic]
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
        section += _paragraph(claim.statement)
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
    items = [nodes.list_item("", _paragraph(text)) for text in texts]
    return [nodes.rubric(text=heading), nodes.bullet_list("", *items)] if items else []


def _findings(verdict: Verdict) -> list[nodes.Node]:
    return [nodes.rubric(text="Found in this build"), _table(verdict.findings)]


class ClaimTable(SphinxDirective):
    """Every claim, with its place in the paper and its kind of evidence."""

    def run(self) -> list[nodes.Node]:
        rows = [(_link(name), claim.place, claim.evidence) for name, claim in _CLAIMS.items()]
        return [_table(rows, ["claim", "place in the paper", "evidence"])]


def _link(name: str) -> nodes.Node:
    text = nodes.inline(text=name)
    return addnodes.pending_xref("", text, refdomain="std", reftype="claim", reftarget=name)


def _paragraph(text: str) -> nodes.paragraph:
    """Set a claim's plain text, with real subscripts and superscripts, and links to claims."""
    paragraph = nodes.paragraph()
    for piece in _MARKUP.split(text):
        if piece.startswith(("_", "^")):
            script = nodes.subscript if piece[0] == "_" else nodes.superscript
            paragraph += script(text=piece[1:].strip("{}"))
        else:
            paragraph += _link(piece) if "-" in piece and piece in _CLAIMS else nodes.Text(piece)
    return paragraph


def _table(rows: Sequence[Sequence[str | nodes.Node]], heading: Sequence[str] = ()) -> nodes.table:
    def entry(cell: str | nodes.Node) -> nodes.entry:
        content = _paragraph(cell) if isinstance(cell, str) else nodes.paragraph("", "", cell)
        return nodes.entry("", content)

    def row(cells: Iterable[str | nodes.Node]) -> nodes.row:
        return nodes.row("", *map(entry, cells))

    group = nodes.tgroup("", *(nodes.colspec() for _ in rows[0]), cols=len(rows[0]))
    if heading:
        group += nodes.thead("", row(heading))
    group += nodes.tbody("", *map(row, rows))
    return nodes.table("", group, classes=["colwidths-auto"])


def _check_all_shown(app: Sphinx, env: BuildEnvironment) -> None:
    for claim in _CLAIMS.values():
        if ("claim", claim.name) not in env.domains.standard_domain.objects:
            _logger.warning("no page shows the claim %s; add {claims} %s", claim.name, claim.topic)


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_crossref_type("claim", "claim", ref_nodeclass=nodes.inline)
    app.add_directive("claims", Claims)
    app.add_directive("claim-table", ClaimTable)
    app.connect("env-check-consistency", _check_all_shown)
    return {"parallel_read_safe": True}
