"""How `autoregression` and `boosted` forecast a monthly panel: from departures from the usual season."""
