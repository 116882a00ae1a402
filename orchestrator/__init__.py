"""Membership and the step clock. It publishes who neighbours whom, and never sees a cost."""
