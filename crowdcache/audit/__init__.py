"""The privacy audit: what crossed the wire, and what an observer can infer from it.

Example:
    >>> found = crowdcache.audit.audit("runs/first")
    >>> found.status, found.observers["eavesdropper"].recovered
    ('leak', 31)
"""

from crowdcache.audit.attack import Attack
from crowdcache.audit.auditor import audit, messages
from crowdcache.audit.result import Audit, Coverage, DeviceRow, FieldRow, Finding, Observer
from crowdcache.audit.steps import RecordedStep
from crowdcache.audit.wire import Sent

__all__ = [
    "Attack",
    "Audit",
    "Coverage",
    "DeviceRow",
    "FieldRow",
    "Finding",
    "Observer",
    "RecordedStep",
    "Sent",
    "audit",
    "messages",
]
