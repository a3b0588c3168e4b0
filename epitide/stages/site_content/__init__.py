"""Gathering what a publication shows, with small counts hidden where the config asks for it."""

from epitide.stages.site_content.edition import Edition
from epitide.stages.site_content.gathering import site_content

__all__ = ["Edition", "site_content"]
