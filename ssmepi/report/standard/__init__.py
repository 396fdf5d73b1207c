"""The standard report of a fit, behind `Report.from_fit` and `ssmepi fit`."""

from ssmepi.report.standard.outlook import Outlook
from ssmepi.report.standard.sections import Contents, add_fit, collecting_warnings, describe

__all__ = ["Contents", "Outlook", "add_fit", "collecting_warnings", "describe"]
