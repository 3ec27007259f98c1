"""The review sheet of one uplink table: a page to read, and sign, before it is sent."""

from pipelines.reporting.templates import template
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.review import Review

BYTES_A_LINE = 16


def sheet_html(review: Review, content: bytes, is_text: bool, estimates: Estimates) -> str:
    lines = (f"{at:04x}  {content[at : at + BYTES_A_LINE].hex(' ')}" for at in range(0, len(content), BYTES_A_LINE))
    return template("sheet.html.j2").render(
        review=review,
        content=content.decode() if is_text else "\n".join(lines),
        provenance=estimates.provenance,
        findings=estimates.findings,
        sources={analysis: estimates.analyses[analysis] for analysis in review.sources},
    )
