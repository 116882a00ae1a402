"""What may cross the wire, and the means to send and record it."""
