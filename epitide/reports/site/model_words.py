"""What the pages say of each model."""

from typing import Final

from epitide.translation import N_, _

DESCRIPTIONS: Final = {
    "ensemble": N_("Combines the other models, weighted by their records. It is the published forecast."),
    "baseline": N_("Assumes no change. It is the yardstick, and the fallback."),
    "autoregression": N_("A regression on the recent values."),
    "boosted": N_("Decision trees that learn from all regions."),
    "pooled": N_("Small neural networks that learn from all regions."),
    "prior": N_("A neural network trained beforehand on past and simulated epidemics."),
    "damped_trend": N_("Carries on the recent growth, which fades week by week."),
    "analogue": N_("Repeats what followed the most similar past weeks."),
    "leading": N_("Follows a signal that moves earlier, as cases lead deaths."),
    "arima": N_("A classical time series model for each region."),
    "stacked_lstm": N_("A deep recurrent neural network."),
    "renewal": N_("Projects infections from the reproduction number."),
    "richards": N_("A growth curve fitted to the current wave."),
    "sird": N_("A compartment model with constant rates."),
    "arima_sird": N_("A compartment model whose rates are forecast."),
    "joint_lstm": N_("Neural networks shared by regions that move alike."),
    "chronos": N_("A general pretrained model of time series."),
}


def describe(model: str) -> str:
    return _(DESCRIPTIONS[model]) if model in DESCRIPTIONS else _("A model that was added to this service.")
