"""The HTML report: one file with no scripts, which fetches nothing."""

from stream_ocsmm.report.page import Report

__all__ = ["Report"]
