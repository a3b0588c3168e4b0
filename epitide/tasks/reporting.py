"""Tasks that tell people what a run found."""

import os
from urllib.parse import quote

from prefect import get_run_logger, task
from prefect.artifacts import create_link_artifact
from prefect.cache_policies import NO_CACHE

from epitide.config.operating import SITE_VARIABLE
from epitide.operations.exports import summaries
from epitide.operations.notifications import notices
from epitide.operations.notifications import sending as notifying
from epitide.pipeline.alerts import new_waves
from epitide.pipeline.freshness import late_sources
from epitide.pipeline.known_data import KnownData
from epitide.pipeline.publish import Published
from epitide.tasks.artifacts import show_table, showing


@task(name="report", task_run_name="report on {data.vantage.origin}", cache_policy=NO_CACHE)
def report(data: KnownData, published: Published) -> None:
    """Show the publication in the UI, and raise its notices unless a later one has overtaken it."""
    folder = published.page.parent.resolve()
    if published.is_latest:
        for reason in late_sources(data.workspace):
            get_run_logger().warning("The output is stale. %s", reason)
        if notifying.addresses(data.workspace):
            notifying.raise_notices(data.workspace, notices.publication_notices(data, published.batches))
    with showing("summary of the publication"):
        site = os.environ.get(SITE_VARIABLE, "").rstrip("/")
        link = f"{site}/{quote(folder.name)}/" if site else (folder / published.page.name).as_uri()
        create_link_artifact(link, f"The forecast from {published.origin}", "page", "The published page.")
        show_table(
            "headline-forecasts", summaries.headline_forecasts(data, published.batches), "The ensemble, for next week."
        )
        waves = new_waves(data)[["region", "signal", "wave", "start_date", "status"]]
        show_table("new-waves", waves, "Since the last publication.")
        show_table("data-problems", summaries.problem_counts(folder), "With adjustments and fallbacks.")
        show_table("leaderboard", summaries.leaderboard(folder), "Below 1 beats the baseline.")
