"""The HTML templates. Everything put into them is escaped."""

from jinja2 import BaseLoader, ChoiceLoader, Environment, PackageLoader, StrictUndefined

from fmpre.report import formats

CONTENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
"""A page may run no script and load nothing."""


def environment(*loaders: BaseLoader) -> Environment:
    """Templates from `loaders` may extend the shared `layout.html`."""
    templates = Environment(
        loader=ChoiceLoader([*loaders, PackageLoader("fmpre.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(number=formats.number, decimals=formats.decimals)
    templates.globals.update(content_policy=CONTENT_POLICY)
    return templates
