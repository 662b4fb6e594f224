"""What flowed while a battery went unread."""
