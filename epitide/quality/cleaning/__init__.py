"""Making reported series fit for models. `clean` lists the steps in their order."""
