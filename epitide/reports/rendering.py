"""What the site and the studies' pages are both made from: templates, static files and Plotly's script."""

from importlib import resources
from typing import Final

import jinja2
from markupsafe import Markup, escape

from epitide import __version__
from epitide.translation import is_english, translations, whole

STATIC: Final = resources.files("epitide.reports") / "static"
PLOTLY_SCRIPT: Final = resources.files("plotly") / "package_data" / "plotly.min.js"


def environment() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("epitide.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(version=__version__, _=_gettext, ngettext=_ngettext, pgettext=_pgettext)
    templates.globals.update(is_english=is_english)
    return templates


# A translation is text. Markup reaches a sentence only as one of its values, such as a link from a macro.
def _gettext(message: str, /, **values: object) -> Markup:
    return escape(translations().gettext(message)).format(**values)


def _pgettext(context: str, message: str, /, **values: object) -> Markup:
    return escape(translations().pgettext(context, message)).format(**values)


def _ngettext(singular: str, plural: str, count: int, /, **values: object) -> Markup:
    return escape(translations().ngettext(singular, plural, int(count))).format(**{"count": whole(count)} | values)
