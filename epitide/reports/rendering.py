"""What the site and the studies' pages are both made from: templates, static files and Plotly's script."""

from importlib import resources
from typing import Final

import jinja2

from epitide import __version__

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
    templates.globals["version"] = __version__
    return templates
