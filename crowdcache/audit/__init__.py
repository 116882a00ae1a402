"""The privacy audit: what crossed the wire, and what an observer can infer from it."""

from crowdcache.audit.auditor import audit, messages
from crowdcache.audit.result import Audit, Coverage, DeviceRow, FieldRow, Finding, Observer

__all__ = ["Audit", "Coverage", "DeviceRow", "FieldRow", "Finding", "Observer", "audit", "messages"]
