"""The daily job as plain functions, a file a step. `jobs` lists the steps in their order."""
