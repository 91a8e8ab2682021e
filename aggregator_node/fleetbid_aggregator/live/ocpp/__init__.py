"""The aggregator as its chargers' central system, over OCPP 1.6J and 2.0.1. Every quirk of a charger ends here."""
