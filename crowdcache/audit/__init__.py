"""The privacy audit: what crossed the wire, and what an observer can infer from it.

Example:
    >>> run = crowdcache.simulate(crowdcache.Scenario(agents=3, seed=1, capture=True))
    >>> crowdcache.audit.audit(run.folder).observers["eavesdropper"].recovered
    3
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
