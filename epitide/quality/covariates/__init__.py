"""Series that inform a forecast, and that no source gives as they are needed."""
