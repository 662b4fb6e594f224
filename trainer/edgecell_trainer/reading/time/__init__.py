"""Time as dates, text or packed digits, and its order."""
