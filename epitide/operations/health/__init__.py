"""Whether a run is due or needed, and whether the service is well."""
