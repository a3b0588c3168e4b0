"""Studies: each rebuilds a paper's results in resumable steps, and writes one page.

A study is a function from a `Run` to a `StudyPage`, named in `registry.STUDIES`.
"""
